"""This module keeps a channel's runs, and sorts their samples into new, late and repeated."""

from typing import Any, NamedTuple

from strainwatch.monitor.common.losses import Losses
from strainwatch.monitor.ingest.block import Block
from strainwatch.monitor.ingest.run_matching import Match, match_run
from strainwatch.monitor.ingest.runs import Run
from strainwatch.monitor.ingest.stream_faults import SHARED, StreamFaults
from strainwatch.storage.rows import END_OF_RUN, START_OF_RUN, WITHIN_RUN, Hole, Lateness

_MAX_EARLIER_RUNS = 128
_MAX_MISSING = 2**62  # so that no index, however wrong, makes a number that cannot be stored
# A fill numbers the holes at its position afresh, from 0. Newer ones must come after those.
_FIRST_SORT_ORDER = 2**32


class LateBlock(NamedTuple):
    """Samples whose turn has passed, and which are to be counted in their true place."""

    block: Block  # without an index if only its time can place it
    run: int | None  # the `Run.key`
    lateness: Lateness


class KnownRuns:
    """The present run of a channel and those before it.

    It adds to `losses`, and collects the `late` blocks and the new `holes` for its owner to take.
    """

    def __init__(self, losses: Losses, faults: StreamFaults) -> None:
        self._losses, self._faults = losses, faults
        self.present: Run | None = None
        self.earlier: list[Run] = []  # the latest last
        self.has_changed_earlier = False  # since the owner last reset it
        self.holes_so_far = 0
        self.late: list[LateBlock] = []
        self.holes: list[Hole] = []  # each position counts from the first of `passed_on`
        self.passed_on = 0  # samples, since the owner last took the holes
        self.is_after_hole = False

    def match(self, index: int, block: Block) -> Match | None:
        """Returns the block's place in a known run, or None. Nothing is changed."""
        return match_run(index, block, self._named(block.run))

    def has_passed(self, block: Block) -> bool:
        """Returns whether all of the block's samples have been counted or rejected before."""
        if block.index is None or not (found := self.match(block.index, block)):
            return False
        run, stop = found.run, found.at + found.run.extent(block)
        is_old = stop <= run.expected and not run.has_skipped(found.at, stop)
        return is_old and not found.counts_messages

    def new_run(self, name: str | None, expected: int = 0) -> Run:
        generation = max((run.generation + 1 for run in self._named(name)), default=0)
        return Run(name, expected, generation=generation)

    def is_between_runs(self, time: float) -> bool:
        """Returns whether the time is after one known run, before the present one, and in none."""
        if not (self.present and self.present.oldest and time < self.present.oldest[2]):
            return False
        spans = [
            (run.oldest[2], run.newest[2]) for run in self.earlier if run.oldest and run.newest
        ]
        return any(end < time for _, end in spans) and not any(a <= time <= b for a, b in spans)

    def add_earlier(self, run: Run) -> Run:
        """Remembers a run that is not the present one, and returns it."""
        if self.earlier:
            self.earlier[-1].shrink()
        self.earlier, self.has_changed_earlier = [*self.earlier, run][-_MAX_EARLIER_RUNS:], True
        return run

    def switch_to(self, run: Run) -> None:
        """Makes a run the present one. What the former one still sends belongs right here."""
        former, self.present = self.present, run
        is_known = any(one is run for one in self.earlier)
        self.earlier = [one for one in self.earlier if one is not run]
        self.has_changed_earlier = True
        if former and (former.name is not None or former.newest):
            self.add_earlier(former)
            self._add_hole(former, former.expected, None, END_OF_RUN, is_missing=False)
        if is_known:  # this ends the hole that stands for the rest of the run
            self._add_hole(run, run.expected, run.expected, WITHIN_RUN, is_missing=False)
        self.is_after_hole = former is not None

    def advance(self, run: Run, index: int, block: Block) -> Block | None:
        """Moves a run past a block and any hole before it. Returns the block's new samples."""
        self.has_changed_earlier |= run is not self.present
        size = len(block) if run.counts_messages else 1  # of one index, in samples
        missing = max(index - run.expected, 0) * size * run.start_known
        if index > run.expected:
            self._losses.missing = min(self._losses.missing + missing, _MAX_MISSING)
            if run is self.present:
                side = WITHIN_RUN if run.expected else START_OF_RUN
                stop = min(run.expected + (index - run.expected) * size, _MAX_MISSING)
                self._add_hole(run, run.expected, stop, side, is_missing=run.start_known)
            run.skip_to(index)
        stop, run.start_known = index + run.extent(block), True
        if old := min(run.expected, stop) - index:
            self._sort_old(run, index, index + old, block)
        if stop <= run.expected:
            return None
        run.expected, run.repeated_up_to = stop, 0
        if not old:
            run.note_counted(index, block)
        block = block.between(old) if old else block
        if run is self.present:
            block.missing_before = min(missing, _MAX_MISSING)
            return block
        self._add_late(run, block, "new")
        return None

    def state(self, *, with_earlier: bool) -> dict[str, Any]:
        """Returns its keys of the sequencer's saved state."""
        present = self.present.to_json() if self.present else None
        earlier = {"earlier": [run.to_brief() for run in self.earlier]} if with_earlier else {}
        return {"run": present, "holes": self.holes_so_far} | earlier

    def load(self, state: dict[str, Any]) -> None:
        self.present = Run.from_json(state["run"]) if state["run"] else None
        if "earlier" in state:
            self.earlier = list(map(Run.from_brief, state["earlier"]))
        self.holes_so_far = state.get("holes", 0)

    def _named(self, name: str | None) -> list[Run]:
        """Returns the runs of this name, the latest first."""
        runs = [self.present, *reversed(self.earlier)]
        return [run for run in runs if run and run.name == name]

    def _sort_old(self, run: Run, start: int, stop: int, block: Block) -> None:
        """Takes a block's first indexes, up to `stop`, whose turn has passed."""
        size = len(block) if run.counts_messages else 1
        repeated = (stop - start) * size
        for low, high, lateness in run.take_skipped(start, stop):
            self._add_late(
                run, block.between((low - start) * size, (high - start) * size), lateness
            )
            repeated -= (high - low) * size
        if repeated and self._faults.note_repeat(run, start, block):
            self._losses.late += repeated
        else:
            self._losses.repeated += repeated

    def _add_late(self, run: Run, block: Block, lateness: Lateness) -> None:
        # Samples that are all rejected are not worth a recomputation.
        is_useless = lateness != "unsure" and block.is_blank
        if is_useless or (lateness == "new" and SHARED in self._faults.standing):
            self._losses.late += len(block)
            self._losses.missing -= len(block) * (lateness == "missing")
            return
        if lateness == "new" and run is self.present and block.time is None:
            self._faults.note_before_first()
        else:
            self._faults.note_new_samples()
        if run.counts_messages:
            block.index = None
        self.late.append(LateBlock(block, run.key, lateness))

    def _add_hole(
        self, run: Run, first: int, stop: int | None, side: int, *, is_missing: bool
    ) -> None:
        self.holes_so_far, self.is_after_hole = self.holes_so_far + 1, True
        key = None if run.counts_messages else run.key
        sort_order = _FIRST_SORT_ORDER + self.holes_so_far
        self.holes.append(Hole(self.passed_on, sort_order, side, key, first, stop, is_missing))
