"""This module puts one channel's blocks in order, and lets each sample through once.

docs/messages.md has the rules as a table.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable
from typing import Any, NamedTuple, NotRequired, Self, TypedDict

import numpy as np

from strainwatch.models.state import pack, unpack
from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.common.losses import Losses
from strainwatch.monitor.ingest.block import Block
from strainwatch.monitor.ingest.repeats import RecentMessages, identity_of
from strainwatch.monitor.ingest.runs import Hole, Run

HOLD_SECONDS = 5.0  # for which a hole is waited for
MAX_HELD_SAMPLES = 8_000_000
MAX_HELD_BLOCKS = 40_000
_MAX_EARLIER_RUNS = 128


class _WaitingBlock(NamedTuple):
    start: int
    held_since: float
    block: Block


class _SavedState(TypedDict):
    """The stored keys of a sequencer. The array `recent` beside them has the fingerprints."""

    heard: bool  # whether any block has been received
    run: dict[str, Any] | None  # the present `Run`
    earlier: list[tuple[str, int, list[Hole]]]  # each earlier run's name, expected index and holes
    session: NotRequired[int]  # that of `RecentMessages`


class SequencerStep(NamedTuple):
    """How a sequencer's saved state has changed. The journal stores it as a list, in this order."""

    state: _SavedState | None  # None if only the other two fields have changed it
    expected: int | None  # the present run's
    counted: list[tuple[int, int]]  # the new `RecentMessages`


class Sequencer:
    """Sorts blocks by run and index, waits for holes to fill, and drops repeats.

    It adds the samples that it cannot pass on to `losses`. The `held` blocks are not part of its
    saved state: the caller stores them, and offers them again after a restart.
    """

    def __init__(self, losses: Losses) -> None:
        self._losses = losses
        self._has_received = False
        self._run: Run | None = None
        self._earlier_runs: dict[str, Run] = {}
        self._recent = RecentMessages()
        self._ahead: list[_WaitingBlock] = []  # of the present run, by index
        self._deferred: list[Block] = []  # of new runs, while the present one may be redelivered
        # Since when an earlier run has sent new samples, and the present run none.
        self._earlier_run_active_since: float | None = None
        self._advanced_at = -math.inf  # when a block last came in its turn
        self._ready: list[Block] = []
        self._clock = Clock(0.0)
        # For the next `take_step`: whether it needs the whole state, and the new messages.
        self._is_irregular = False
        self._counted: list[tuple[int, int]] = []
        self.held_samples = 0

    @property
    def is_holding(self) -> bool:
        return bool(self._ahead or self._deferred)

    @property
    def held(self) -> list[Block]:
        return [held.block for held in self._ahead] + self._deferred

    @property
    def buffer_fill(self) -> float:
        """What waits, as a share of the most that may. At 1, nothing more is waited for."""
        blocks = len(self._ahead) + len(self._deferred)
        return max(self.held_samples / MAX_HELD_SAMPLES, blocks / MAX_HELD_BLOCKS)

    def has_passed(self, run: str, index: int) -> bool:
        """Returns whether all of the run's samples before this index are counted or given up."""
        known = self._run if self._run and self._run.name == run else self._earlier_runs.get(run)
        return known is not None and index <= known.expected

    def offer(self, blocks: list[Block], clock: Clock) -> list[Block]:
        """Takes new blocks, and returns all those whose turn has come."""
        self._clock = clock
        self._is_irregular |= bool(self._ahead or self._deferred)
        for block in blocks:
            if self._take_in_turn(block):
                continue
            self._is_irregular |= block.index is not None or not self._has_received
            # An empty block still tells how far its run has come.
            informs = len(block) or (block.run is not None and block.index is not None)
            if informs and (not block.retained or self._wants_retained(block)):
                self._has_received, block.retained = True, False
                self._admit(block, wait=clock.keep_waiting or bool(self._deferred))
                if self.buffer_fill >= 1:
                    self._stop_waiting()
        if clock.out_of_room:
            self._stop_waiting()
        if not clock.keep_waiting and (self._ahead or self._deferred):
            self._admit_deferred()
            if self._advanced_at <= (due := clock.now - HOLD_SECONDS):  # else the hole is filling
                overdue = (held.start for held in self._ahead if held.held_since <= due)
                self._release(max(overdue, default=-1))
        ready, self._ready = self._ready, []
        return ready

    def _take_in_turn(self, block: Block) -> bool:
        """Passes the block on if it is the next of a named run, and nothing waits.

        This is only a short cut, for nearly every block. Returns whether it applied.
        """
        run = self._run
        if run is None or block.index != run.expected or block.run != run.name:
            return False
        if run.name is None or self._ahead or block.retained or not (count := len(block.values)):
            return False
        run.expected, run.repeated_up_to, run.start_known = run.expected + count, 0, True
        self._earlier_run_active_since, self._advanced_at = None, self._clock.now
        self._ready.append(block)
        return True

    def _stop_waiting(self) -> None:
        self._admit_deferred()
        self._release(self._ahead[-1].start if self._ahead else -1)

    def _wants_retained(self, block: Block) -> bool:
        """Returns whether a retained message may be new.

        A broker repeats its retained message at each subscription, however old that is.
        """
        if not self._has_received and self._clock.keep_waiting and block.run is not None:
            return False  # it overtakes the broker's queue, which may begin in an older run
        present = self._run and self._run.name
        return not self._has_received or (
            block.index is not None and bool(present) and block.run == present
        )

    def _admit(self, block: Block, *, wait: bool) -> None:
        """Passes on, holds or drops a block. With `wait`, one of a new run is deferred."""
        if block.index is None:
            if self._recent.was_counted(block):
                self._losses.repeated += len(block)
            else:
                self._emit(block)
            return
        self._run = run = self._run or Run(block.run, start_known=False)
        if block.run is None and run.name is None:
            self._admit_unnamed(block.index, block, run, wait=wait)
        elif block.run == run.name:
            self._hold(block.index, block)
        elif block.run in self._earlier_runs:
            self._admit_from_earlier_run(block.index, block, self._earlier_runs[block.run])
        elif wait:
            self._defer(block)
        else:
            self._switch_run(Run(block.run))
            self._hold(block.index, block)

    def _admit_unnamed(self, index: int, block: Block, run: Run, *, wait: bool) -> None:
        in_turn = index == run.expected and not block.redelivered
        if not in_turn and (block in self._recent or run.began_with(block)):
            run.note_repeat(block)
            self._losses.repeated += len(block)
            return
        # What follows a possible restart belongs to it, unless it is older.
        follows = self._deferred and (block.newly_sent or not self._deferred[-1].newly_sent)
        if wait and (index < run.expected or follows):
            self._defer(block)
            return
        if restart := run.restart_shown_by(block):
            self._switch_run(restart)
        self._hold(index, block)

    def _defer(self, block: Block) -> None:
        self._deferred.append(block)
        self.held_samples += len(block)

    def _admit_from_earlier_run(self, index: int, block: Block, run: Run) -> None:
        """Counts a block of an earlier run as late, unless that run proves to be the live one."""
        if index + len(block) > run.expected:
            if self._earlier_run_active_since is None:
                self._earlier_run_active_since = self._clock.now
            elif self._clock.now - self._earlier_run_active_since >= HOLD_SECONDS:
                self._switch_run(self._earlier_runs.pop(str(run.name)))
                self._hold(index, block)
                return
        old = run.advance(index, block, self._losses)
        self._losses.late += len(block) - old

    def _admit_deferred(self) -> None:
        # The runs are taken in the order in which they first appeared.
        # But what a broker sends for the first time is newer than what it redelivers, and than what
        # was stored, so that goes last.
        blocks, self._deferred = self._deferred, []
        run_order = {run: at for at, run in enumerate(dict.fromkeys(block.run for block in blocks))}
        live = {block.run for block in blocks if block.newly_sent}
        blocks.sort(key=lambda block: (block.run in live, run_order[block.run], block.newly_sent))
        self.held_samples -= sum(map(len, blocks))
        for block in blocks:
            self._admit(block, wait=False)

    def _switch_run(self, run: Run) -> None:
        if self._ahead:
            self._release(self._ahead[-1].start)
        for earlier in self._earlier_runs.values():
            earlier.holes = []
        if self._run and self._run.name is not None:
            self._earlier_runs[self._run.name] = self._run
        self._earlier_runs = dict(list(self._earlier_runs.items())[-_MAX_EARLIER_RUNS:])
        self._run = run

    def _hold(self, index: int, block: Block) -> None:
        """Adds a block of the present run to those that wait, and releases any that can go."""
        self._earlier_run_active_since = None
        if self._run and index <= self._run.expected < index + len(block):
            self._advanced_at = self._clock.now
        at = bisect_left(self._ahead, index, key=lambda held: held.start)
        duplicate = self._ahead[at] if at < len(self._ahead) else None
        if duplicate and duplicate.start == index and len(duplicate.block) >= len(block):
            self._losses.repeated += len(block)
            return
        self._ahead.insert(at, _WaitingBlock(index, self._clock.now, block))
        self.held_samples += len(block)
        self._release(-1)

    def _release(self, through: int) -> None:
        """Passes on the blocks whose turn it is, giving up the holes before index `through`."""
        done = 0
        for index, _, block in self._ahead:
            if self._run is None or index > max(self._run.expected, through):
                break
            block.missing_before = max(index - self._run.expected, 0) * self._run.start_known
            old = self._run.advance(index, block, self._losses)
            if old < len(block):
                self._emit(block.between(old) if old else block)
            self.held_samples -= len(block)
            done += 1
        del self._ahead[:done]

    def _emit(self, block: Block) -> None:
        if block.run is None or block.index is None:
            self._counted.append(identity := identity_of(block))
            self._recent.add(*identity)
        self._ready.append(block)

    def take_step(self) -> SequencerStep:
        """Returns how the saved state has changed since the last call, for `follow`."""
        state = self._state() if self._is_irregular else None
        step = SequencerStep(state, self._run.expected if self._run else None, self._counted)
        self._is_irregular, self._counted = False, []
        return step

    def follow(self, steps: Iterable[SequencerStep]) -> Self:
        """Brings its saved state to where another sequencer's got by these steps."""
        for state, expected, counted in steps:
            if state:
                self._load(state)
            if (run := self._run) and expected is not None and expected != run.expected:
                run.expected, run.repeated_up_to, run.start_known = expected, 0, True
            for identity in counted:
                self._recent.add(*identity)
        return self

    def save(self) -> bytes:
        state = self._state()
        if self._recent.session:
            state["session"] = self._recent.session
        return pack(state, {"recent": np.array(self._recent.fingerprints, "<u8")})

    @classmethod
    def restore(cls, data: bytes, losses: Losses) -> Self:
        """Continues from what `save` returned."""
        state, arrays = unpack(data)
        sequencer = cls(losses)
        sequencer._load(state)
        sequencer._recent = RecentMessages(arrays["recent"].tolist(), state.get("session", 0))
        return sequencer

    def _state(self) -> _SavedState:
        return {
            "heard": self._has_received,
            "run": self._run.to_json() if self._run else None,
            "earlier": [
                (name, run.expected, run.holes) for name, run in self._earlier_runs.items()
            ],
        }

    def _load(self, state: _SavedState) -> None:
        self._has_received = state["heard"]
        self._run = Run.from_json(state["run"]) if state["run"] else None
        self._earlier_runs = {
            name: Run(name, expected, holes=holes) for name, expected, holes in state["earlier"]
        }


def state_after(saved: bytes | None, steps: Iterable[SequencerStep]) -> bytes:
    """Returns a sequencer's saved state after these steps. Raises StateError."""
    sequencer = Sequencer.restore(saved, Losses()) if saved else Sequencer(Losses())
    return sequencer.follow(steps).save()
