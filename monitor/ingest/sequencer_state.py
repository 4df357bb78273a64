"""This module defines what a sequencer stores, and the steps by which the journal follows that."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from strainwatch.models.state import pack, unpack
from strainwatch.monitor.common.losses import Losses
from strainwatch.monitor.ingest.block import Block
from strainwatch.monitor.ingest.known_runs import KnownRuns
from strainwatch.monitor.ingest.repeats import RecentMessages, identity_of
from strainwatch.monitor.ingest.runs import DatedBlock
from strainwatch.monitor.ingest.stream_faults import StreamFaults
from strainwatch.monitor.ingest.time_order import TimeOrder


class SequencerStep(NamedTuple):
    """How a sequencer's saved state has changed. The journal stores it as a list, in this order."""

    state: dict[str, Any] | None  # None if only the other fields have changed it
    expected: int | None  # the present run's
    newest: DatedBlock | None  # the present run's
    counted: list[tuple[int, int]]  # the new `RecentMessages`
    last_time: tuple[float | None, float]  # the `last` and the `step` of its `TimeOrder`


class SequencerState:
    """The part of a `Sequencer` that outlasts a restart: how far each run has been read."""

    def __init__(self, losses: Losses, faults: Mapping[str, str] = {}) -> None:
        """`faults` are those that stood before, as `StreamFaults` has them."""
        self._losses, self.faults = losses, StreamFaults(faults)
        self._has_received = False
        self._runs = KnownRuns(losses, self.faults)
        self._recent, self._time_order = RecentMessages(), TimeOrder()
        # For the next `take_step`: whether it needs the whole state, and the new messages.
        self._is_irregular = False
        self._counted: list[tuple[int, int]] = []

    def _remember(self, block: Block) -> None:
        if block.run is None or block.index is None:
            self._counted.append(identity := identity_of(block))
            self._recent.add(*identity)

    def take_step(self) -> SequencerStep:
        """Returns how the saved state has changed since the last call, for `follow`."""
        runs, run = self._runs, self._runs.present
        state = self._state(with_earlier=runs.has_changed_earlier) if self._is_irregular else None
        expected, newest = (run.expected, run.newest) if run else (None, None)
        last_time = self._time_order.last, self._time_order.step
        step = SequencerStep(state, expected, newest, self._counted, last_time)
        self._is_irregular, self._counted, runs.has_changed_earlier = False, [], False
        return step

    def follow(self, steps: Iterable[SequencerStep]) -> Self:
        """Brings its saved state to where another sequencer's got by these steps."""
        for state, expected, newest, counted, last_time in steps:
            if state:
                self._load(state)
            if (run := self._runs.present) and expected is not None and expected != run.expected:
                run.expected, run.repeated_up_to, run.start_known = expected, 0, True
                run.newest = newest and (*newest,)
            for identity in counted:
                self._recent.add(*identity)
            self._time_order.last, self._time_order.step = last_time
        return self

    def save(self) -> bytes:
        state = self._state(with_earlier=True)
        if self._recent.session:
            state["session"] = self._recent.session
        return pack(state, {"recent": np.array(self._recent.fingerprints, "<u8")})

    @classmethod
    def restore(cls, data: bytes, losses: Losses, faults: Mapping[str, str] = {}) -> Self:
        """Continues from what `save` returned."""
        state, arrays = unpack(data)
        sequencer = cls(losses, faults)
        sequencer._load(state)
        sequencer._recent = RecentMessages(arrays["recent"].tolist(), state.get("session", 0))
        return sequencer

    def _state(self, *, with_earlier: bool) -> dict[str, Any]:
        """Returns the stored keys. The array `recent` beside them has the fingerprints."""
        own = {"heard": self._has_received, "times": self._time_order.to_json()}
        return own | self._runs.state(with_earlier=with_earlier)

    def _load(self, state: dict[str, Any]) -> None:
        self._has_received = state["heard"]
        self._time_order = TimeOrder.from_json(state.get("times", {}))
        self._runs.load(state)


def state_after(saved: bytes | None, steps: Iterable[SequencerStep]) -> bytes:
    """Returns a sequencer's saved state after these steps. Raises StateError."""
    sequencer = SequencerState.restore(saved, Losses()) if saved else SequencerState(Losses())
    return sequencer.follow(steps).save()
