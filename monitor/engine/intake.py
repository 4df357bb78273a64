"""This module puts a channel's new blocks in order, and makes the journal's entries of them."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.common.log_throttle import LogThrottle
from strainwatch.monitor.common.losses import Losses
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.engine.usage_readings import UsageReadings
from strainwatch.monitor.ingest.aligner import Aligner
from strainwatch.monitor.ingest.block import REFERENCE, TEMPERATURE, USAGE, Block
from strainwatch.monitor.ingest.known_runs import LateBlock
from strainwatch.monitor.ingest.reader import Arrivals
from strainwatch.monitor.ingest.reference_pairing import ReferencePairer
from strainwatch.monitor.ingest.sequencer import Sequencer
from strainwatch.monitor.ingest.steady_stream import PackedBlock
from strainwatch.monitor.journal.entries import Entry
from strainwatch.monitor.parts.counters import IntakeNotes, PartCounters
from strainwatch.storage.rows import Hole

log = logging.getLogger(__name__)


class HeldBlocks(NamedTuple):
    """The blocks that wait in a channel's aligner and sequencer for their turn."""

    blocks: Sequence[Block] = ()
    samples: int = 0
    buffer_fill: float = 0.0  # as a share of the most that may wait


NONE_HELD = HeldBlocks()


class Intake:
    """Aligns and sequences one channel's blocks.

    Its decisions depend on the clock, so it comes before the journal. All that it changes in the
    stored state is in its entries. After any exception it must be thrown away.
    """

    def __init__(
        self,
        channel: ChannelConfig,
        sequencer_state: bytes | None,
        counters: PartCounters,
        position: int,
    ) -> None:
        """Continues from the stored state. `position` is the next sample's. Raises StateError."""
        self._name, self._gauges, self._position = channel.name, len(channel.gauges), position
        self._throttle = LogThrottle(log)
        self._losses = losses = Losses()  # since the last entry
        saved, faults = sequencer_state, counters.stream_faults
        self._sequencer = (
            Sequencer.restore(saved, losses, faults) if saved else Sequencer(losses, faults)
        )
        stalled = [gauge for gauge in counters.stalled_gauges if gauge < self._gauges]
        self._aligner = Aligner(self._gauges, channel.wait, self._sequencer.has_passed, stalled)
        self._pairer = ReferencePairer(channel.wait) if channel.reference else None
        self._usage = UsageReadings() if channel.usage else None
        self._temperature = counters.temperature
        # What the entries have reported so far.
        self._reported = counters.reader_state, self._temperature, counters.stalled_gauges, faults
        self.held = NONE_HELD

    def take_in(self, arrivals: Arrivals, clock: Clock) -> tuple[Entry | None, list[LateBlock]]:
        """Returns an entry with every block whose turn has come, and the blocks that are late.

        The entry is None if nothing has changed. Otherwise both must be committed together.
        """
        blocks, ready, held_before, position = arrivals.blocks, [], self.held, self._position
        if blocks and blocks[0].in_order:
            ready = [self._fitted(block) for block in blocks if block.in_order]
            blocks, position = blocks[len(ready) :], position + sum(map(len, ready))
        aligned = self._aligner.offer(self._with_temperatures(blocks), clock)
        if self._pairer:
            references = [block for block in blocks if block.gauge == REFERENCE]
            aligned = self._pairer.offer(aligned, references, clock)
        ready += self._sequencer.offer(aligned, clock)
        for _ in range(arrivals.interruptions):
            self._sequencer.faults.note_interruption()
        if arrivals.refusal:
            self._sequencer.faults.note_refusal(arrivals.refusal)
        late, holes = self._sequencer.take_late()
        for hole in holes:
            hole.position += position
        self.held, notes = self._held_blocks(), self._notes(arrivals, holes)
        if self._usage:
            self._usage.note_arrivals(blocks, position, held_before.blocks)
            if readings := self._usage.take(
                ready, self._position, is_holding=bool(self.held.blocks)
            ):
                notes = replace(notes or IntakeNotes(), usage=readings)
        if not (arrivals.blocks or ready or notes or self.held != held_before):
            return None, late
        entry = Entry.of(self._name, self._position, ready, self._sequencer.take_step(), notes)
        self._position = entry.next_position
        return entry, late

    def take_in_packed(self, block: PackedBlock, clock: Clock) -> Entry | None:
        """Does as `take_in`, if the block is simply the next. Otherwise it returns None."""
        if self.held is not NONE_HELD or self._temperature is not None:
            return None
        if not self._sequencer.admits_at_once(block, clock):
            return None
        entry = Entry.of_packed(self._name, self._position, block, self._sequencer.take_step())
        self._position += block.samples
        return entry

    def _fitted(self, block: Block) -> Block:
        """Returns the block, as rejected samples if it was spooled when there were other gauges."""
        if block.values.shape[1] == self._gauges:
            return block
        return replace(block, values=np.full((len(block), self._gauges), np.nan))

    def _with_temperatures(self, blocks: list[Block]) -> list[Block]:
        """Returns the gauges' blocks. Those without temperatures get the last one sent alone."""
        of_gauges = []
        for block in blocks:
            if block.gauge in (REFERENCE, USAGE):
                continue
            if block.gauge == TEMPERATURE:
                if len(usable := block.values[np.isfinite(block.values)]):
                    self._temperature = float(usable[-1])
                continue
            if block.temperatures is None and self._temperature is not None:
                block.temperatures = np.full(len(block), self._temperature)
            of_gauges.append(block)
        return of_gauges

    def _held_blocks(self) -> HeldBlocks:
        sequencer, aligner = self._sequencer, self._aligner
        unpaired = self._pairer.held if self._pairer else []
        if not (sequencer.is_holding or aligner.is_holding or unpaired):
            return NONE_HELD
        samples = sequencer.held_samples + aligner.held_samples + sum(map(len, unpaired))
        fill = max(sequencer.buffer_fill, aligner.buffer_fill)
        return HeldBlocks(sequencer.held + unpaired + aligner.held, samples, fill)

    def _notes(self, arrivals: Arrivals, holes: list[Hole]) -> IntakeNotes | None:
        """Returns what has changed in the counters since the last entry, or None."""
        losses, before = self._losses, self._reported
        stalled, faults = self._aligner.stalled, self._sequencer.faults.standing
        now = arrivals.reader_state or before[0], self._temperature, stalled, faults
        has_lost = losses.missing or losses.late or losses.repeated or arrivals.missing
        if now == before and not (has_lost or arrivals.malformed or holes):
            return None
        notes = IntakeNotes(losses + Losses(missing=arrivals.missing), arrivals.malformed)
        notes.reader_state = None if now[0] == before[0] else now[0]
        notes.temperature, notes.stalled_gauges = now[1], None if now[2] == before[2] else now[2]
        notes.stream_faults, notes.holes = None if faults == before[3] else faults, holes
        self._reported, losses.missing, losses.late, losses.repeated = now, 0, 0, 0
        self._log_losses(notes.losses, arrivals)
        return notes

    def _log_losses(self, losses: Losses, arrivals: Arrivals) -> None:
        name, warn = self._name, self._throttle.warn
        if losses.missing > 0:
            warn("missing", "channel %r: %d samples are missing", name, losses.missing)
        if losses.late:
            warn("late", "channel %r: %d samples have no place in its stream", name, losses.late)
        if losses.repeated and all(block.newly_sent for block in arrivals.blocks):
            warn(
                "repeated", "channel %r: dropped %d samples that came before", name, losses.repeated
            )
