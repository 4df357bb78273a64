"""This module lowers each channel's trigger until the mission keeps enough of the original."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.counting.rainflow import Rainflow
from strainwatch.models.counting.reversals import Reversals
from strainwatch.models.jit.kernel import Floats
from strainwatch.models.shortening import figures, joining
from strainwatch.models.shortening.bumps import bump_heights
from strainwatch.models.shortening.joining import Joined
from strainwatch.models.shortening.wavelets import Group, WaveletLevels, split

# The shares of the signal that the triggers are first tried at. No figure need get steadily better
# as they rise, so they are tried in turn, and only the last step is halved.
_SHARES = np.r_[0.0, 0.002 * 1.25 ** np.arange(18), np.arange(0.11, 1, 0.02), 1.0]
_HALVINGS = 5
_EARLY_REVERSALS, _HIGHEST_PEAKS = 16, 8  # of each gauge, for `_starts`


class ConditionedChannel(NamedTuple):
    """One channel's conditioned values. Without settings, it is only shortened with the others."""

    values: Floats  # samples × gauges, conditioned, and with no NaN
    settings: dict[str, Any] | None  # of a new part


class ShorteningTarget:
    """One channel of the original, with its bumps and the figures that the mission must keep.

    `first` is the index of its first column among those of all channels.
    """

    def __init__(self, load: ConditionedChannel, first: int, wanted: WaveletLevels | None) -> None:
        self.settings, self.columns = load.settings, slice(first, first + load.values.shape[1])
        self.statistics = [figures.statistics_of(gauge) for gauge in load.values.T]
        self.damage = figures.damage_of(load.settings, load.values) if load.settings else {}
        models = load.settings["models"] if load.settings else []
        self.esd_ids = {model["id"] for model in models if model["name"] == "esd"}
        self.groups: list[list[Group]] = [[] for _ in self.statistics]
        # All groups share a trigger, or one that holds only noise would be kept whole.
        self.heights = np.zeros(len(load.values))
        for groups, gauge in zip(self.groups, load.values.T if self.damage else (), strict=False):
            for group, signal, is_slowest in split(gauge, wanted):
                groups.append(group)
                own = bump_heights(signal, gauge if is_slowest else None)
                np.maximum(self.heights, own, out=self.heights)
        self.heights /= self.heights.max() or 1.0

    @property
    def has_bumps(self) -> bool:
        return bool(self.heights.any())

    def damage_in(self, mission: Floats) -> dict[str, float]:
        return figures.damage_of(self.settings, mission[:, self.columns]) if self.settings else {}

    def missed(self, mission: Floats, *, damage_only: bool, with_esd: bool = True) -> Iterator[str]:
        """Yields the conditions that the mission misses, the cheapest to check first."""
        gauges = () if damage_only else mission[:, self.columns].T
        for before, gauge in zip(self.statistics, gauges, strict=False):
            yield from figures.missed_statistics(before, figures.statistics_of(gauge))
        required = {id_: d for id_, d in self.damage.items() if with_esd or id_ not in self.esd_ids}
        yield from figures.missed_damage(required, self.damage_in(mission))


class BumpSelection(NamedTuple):
    """The triggers and the first sample, which together decide what a mission keeps."""

    triggers: list[float]  # as shares of each channel's highest bump
    start: int = 0  # nothing before this sample is kept


class SearchResult(NamedTuple):
    """The best selection, and the facts that explain a long mission."""

    selection: BumpSelection
    samples_without_esd: int  # the mission's length, if `esd` did not have to keep its damage
    obstacle: str | None  # the condition that the last failed attempt missed


class TriggerSearch:
    """Searches for the highest triggers at which every channel meets its conditions."""

    def __init__(
        self, samples: Floats, targets: Sequence[ShorteningTarget], *, damage_only: bool
    ) -> None:
        """Every target must have bumps."""
        self._samples, self._targets, self._damage_only = samples, targets, damage_only
        self._steps = joining.max_join_steps(samples)
        self._last_missed: str | None = None

    def mission_at(self, selection: BumpSelection) -> Joined:
        return joining.join_kept(self._samples, self._kept(selection), self._steps)

    def _kept(self, selection: BumpSelection) -> NDArray[np.bool_]:
        """Returns which samples are kept. A bump of any channel is kept in all."""
        pairs = zip(self._targets, selection.triggers, strict=True)
        kept = reduce(np.logical_or, (target.heights >= trigger for target, trigger in pairs))
        kept[: selection.start] = False
        kept[selection.start] |= not kept.any()
        return kept

    def _failing(self, selection: BumpSelection, *, with_esd: bool = True) -> list[int]:
        """Returns the indexes of the targets that miss a condition."""
        mission = self.mission_at(selection).samples
        if len(mission) == len(self._samples):
            return []
        missed = [
            next(target.missed(mission, damage_only=self._damage_only, with_esd=with_esd), None)
            for target in self._targets
        ]
        self._last_missed = next(filter(None, missed), self._last_missed)
        return [i for i, condition in enumerate(missed) if condition]

    def best(self) -> SearchResult:
        """Returns the selection with the shortest mission that the search finds.

        `esd` takes its opening stress from the first peak, and then needs hundreds of cycles to
        move it. The original has those cycles, and so has a mission that a rig repeats. For one
        pass to show as much damage, it must either keep quiet cycles too, or begin with the right
        swing. Both are tried.
        """
        bumps = self._lower_triggers(with_esd=False)
        without_esd = len(self.mission_at(bumps).samples)
        if not self._failing(bumps):
            return SearchResult(bumps, without_esd, self._last_missed)
        halved = [trigger / 2 for trigger in bumps.triggers]
        start = max(
            self._starts(halved), key=lambda start: self._least_kept(BumpSelection(halved, start))
        )
        found = [self._lower_triggers(start=start), self._lower_triggers()]
        shortest = min(found, key=lambda selection: len(self.mission_at(selection).samples))
        return SearchResult(shortest, without_esd, self._last_missed)

    def _lower_triggers(self, *, start: int = 0, with_esd: bool = True) -> BumpSelection:
        """Lowers the triggers until all conditions hold. If none will do, all samples are kept."""
        candidates = [
            np.unique(np.quantile(target.heights, 1 - _SHARES, method="lower")).tolist()
            for target in self._targets
        ]
        too_high = triggers = [untried.pop() for untried in candidates]
        while failing := self._failing(BumpSelection(triggers, start), with_esd=with_esd):
            if not all(candidates[i] for i in failing):
                return BumpSelection([0.0] * len(triggers))
            too_high = triggers
            triggers = [candidates[i].pop() if i in failing else t for i, t in enumerate(triggers)]
        for _ in range(_HALVINGS if too_high != triggers else 0):
            middle = [(high + low) / 2 for high, low in zip(too_high, triggers, strict=True)]
            fails = self._failing(BumpSelection(middle, start), with_esd=with_esd)
            too_high, triggers = (middle, triggers) if fails else (too_high, middle)
        return BumpSelection(triggers, start)

    def _starts(self, triggers: list[float]) -> list[int]:
        """Returns the samples at which a mission might begin.

        They are the first reversals, the midpoints between those, and the valleys before the latest
        peaks that are higher than all before them.
        """
        kept, starts = np.flatnonzero(self._kept(BumpSelection(triggers))), {0}
        for target in (target for target in self._targets if target.esd_ids):
            for gauge in self._samples[kept, target.columns].T:
                step = Rainflow().count(Reversals(0), gauge.copy(), np.zeros(len(kept)), True)
                turns = step.points
                is_highest_yet = turns["value"] == np.maximum.accumulate(turns["value"])
                early, valleys = (
                    turns["index"][:_EARLY_REVERSALS],
                    turns["index"][:-1][is_highest_yet[1:]],
                )
                for indexes in (early, (early[1:] + early[:-1]) // 2, valleys[-_HIGHEST_PEAKS:]):
                    starts.update(kept[indexes].tolist())
        return sorted(starts)

    def _least_kept(self, selection: BumpSelection) -> float:
        """Returns the smallest share of any model's damage that the mission keeps."""
        mission = self.mission_at(selection).samples
        pairs = ((target.damage, target.damage_in(mission)) for target in self._targets)
        return min(now[id_] / was for before, now in pairs for id_, was in before.items() if was)
