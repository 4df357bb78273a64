"""This module defines `shorten`, and the `Mission` that it returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from strainwatch.models.analysis import Analysis
from strainwatch.models.errors import SettingsError
from strainwatch.models.excerpts import condition_excerpt, fill_rejected, new_part_settings
from strainwatch.models.jit.kernel import Floats
from strainwatch.models.settings import Settings
from strainwatch.models.shortening.figures import Statistics, damage_by_span, statistics_of
from strainwatch.models.shortening.joining import Joined
from strainwatch.models.shortening.search import (
    BumpSelection,
    ConditionedChannel,
    ShorteningTarget,
    TriggerSearch,
)
from strainwatch.models.shortening.wavelets import Group, WaveletLevels

_MIN_GAIN = 0.01  # of the length, beyond the share of the damage that is lost with it
_MAX_ESD_LENGTHENING = 1.5  # the factor by which `esd` may lengthen a mission without a note

Damages = tuple[Mapping[str, float], ...]  # for each channel, by model


@dataclass(frozen=True)
class Figures:
    """The length, statistics and damage of a signal, before or after shortening."""

    samples: int
    statistics: tuple[Statistics, ...]  # for each column
    damage: Damages


@dataclass(frozen=True)
class Bump:
    """A span of the original that the mission keeps. Bumps that touch count as one."""

    start: int
    stop: int
    at: int  # where it begins in the mission
    damage: Damages  # that it adds to the mission


@dataclass(frozen=True)
class Mission:
    """A shortened signal, with the figures that compare it to its original. `shorten` returns it.

    Attributes
    ----------
    samples : array
        The mission signal, conditioned and in the channel's unit, with a column for each gauge.
    before, after : Figures
        For the original and for the mission: the number of `samples`; the `statistics` of each
        column, with `rms`, `deviation` and `kurtosis`; and each channel's `damage`, by model id.
    bumps : tuple of Bump
        The spans that are kept. Each has its `start` and `stop` in the original, as in a slice,
        the index `at` which it begins in the mission, and the `damage` that it adds.
    triggers : tuple of float or None
        Each channel's trigger, as a share of its highest bump. None where none was applied.
    groups : tuple of tuple of Group
        Each column's groups, with their `first` and `last` wavelet level and share of the `energy`.
    note : str or None
        Why the mission is long or whole, or which condition a given trigger misses.
    """

    samples: Floats = field(compare=False, repr=False)
    before: Figures
    after: Figures
    bumps: tuple[Bump, ...]
    triggers: tuple[float | None, ...]
    groups: tuple[tuple[Group, ...], ...]
    note: str | None


def shorten(
    samples: ArrayLike,
    *,
    damage_only: bool = False,
    groups: WaveletLevels | None = None,
    trigger: float | None = None,
    **settings: Any,
) -> Mission:
    """Shortens a signal to its bumps, for a rig test that does the same damage in less time.

    The mission keeps at least 95% of every model's damage, and the RMS and the kurtosis within 10%.
    If no usefully shorter signal does, the mission is the whole signal, and its `note` says why.

    Parameters
    ----------
    samples : array
        The raw readings, flat or with a row for each sample. Each column is a channel of its own,
        unless the settings join the columns. All columns keep the same instants.
    damage_only : bool, default False
        Whether to let the RMS and the kurtosis change, which makes a bumpy signal much shorter.
    groups : list of pairs, default None
        The first and the last wavelet level of each group in which bumps are looked for, such as
        `[(1, 3), (4, None)]`. Level 1 is the highest octave, and a last level of None means all
        slower ones. By default, there is one group for each peak of the energy over the levels.
    trigger : float, default None
        The height from which a bump is kept, as a share of the highest, above 0 and up to 1. It
        is used even if a condition is then missed. By default, it is lowered until all hold.
    **settings
        The arguments of `Analysis`, except `non_proportional`. A material is required.

    Examples
    --------

    >>> time = np.arange(20_000)
    >>> road = np.sin(time / 3) * (100 + 3000 * np.exp(-(((time % 5000 - 2500) / 60) ** 2)))
    >>> mission = shorten(road, unit="microstrain", material="bs080a42", damage_only=True)
    >>> len(mission.bumps), len(mission.samples) < len(road) / 10
    (4, True)
    """
    if settings.get("non_proportional"):
        raise SettingsError("shorten takes no non_proportional")
    analysis, block = Analysis(**settings), np.asarray(samples, np.float64)
    rows = block[:, np.newaxis] if block.ndim == 1 else block
    width = Settings.model_validate(analysis.settings).columns
    if rows.ndim != 2 or not rows.size or width not in (1, rows.shape[1]):
        wanted = f"(samples, {width})" if width > 1 else "(samples,) or (samples, channels)"
        raise ValueError(f"expected the shape {wanted}, not {block.shape}")
    if rows.shape[1] > max(len(rows), width):
        raise ValueError(f"expected a row for each sample; transpose the shape {block.shape}")
    loads = [condition_channel(analysis, raw) for raw in np.hsplit(rows, rows.shape[1] // width)]
    found = shorten_channels(loads, damage_only=damage_only, groups=groups, trigger=trigger)
    return found if block.ndim > 1 else replace(found, samples=found.samples[:, 0])


def condition_channel(unused: Analysis, raw: Floats) -> ConditionedChannel:
    """Conditions one channel's raw samples, with an analysis that has had no samples yet."""
    values, settings = condition_excerpt(unused, raw), unused.settings
    if np.isnan(values).any(axis=1).all():
        raise ValueError("a column holds no usable sample; its unit or scale is probably wrong")
    return ConditionedChannel(
        fill_rejected(values), new_part_settings(settings) if settings["models"] else None
    )


def shorten_channels(
    loads: Sequence[ConditionedChannel],
    *,
    damage_only: bool,
    groups: WaveletLevels | None,
    trigger: float | None,
) -> Mission:
    """Shortens conditioned channels together. The keyword arguments are those of `shorten`."""
    if not any(load.settings for load in loads):
        raise SettingsError("shortening keeps the damage, so it needs a material and a model")
    if trigger is not None and not (isinstance(trigger, Real) and 0 < trigger <= 1):
        raise SettingsError("trigger: should be a share of the highest bump, above 0 and up to 1")
    samples = np.hstack([load.values for load in loads])
    firsts = accumulate((load.values.shape[1] for load in loads), initial=0)
    targets = [
        ShorteningTarget(load, first, groups) for load, first in zip(loads, firsts, strict=False)
    ]
    whole = Joined(samples, np.array([0]), np.array([len(samples)]), np.array([0]))
    if not any(damage for target in targets for damage in target.damage.values()):
        return _build_mission(targets, whole, {}, "It is whole: no model finds any damage to keep.")

    bumpy = [target for target in targets if target.has_bumps]
    if not bumpy:
        return _build_mission(targets, whole, {}, "It is whole: these groups hold no bump.")
    search = TriggerSearch(samples, bumpy, damage_only=damage_only)
    if trigger is not None:
        joined = search.mission_at(BumpSelection([trigger] * len(bumpy)))
        missed = [c for t in bumpy for c in t.missed(joined.samples, damage_only=damage_only)]
        named = "; nor ".join(dict.fromkeys(sorted(missed)))  # the damage first
        lost = f"At this trigger it does not keep {named}." if missed else None
        return _build_mission(targets, joined, dict.fromkeys(bumpy, trigger), lost)
    best = search.best()
    joined, note = search.mission_at(best.selection), None
    if len(joined.samples) > _MAX_ESD_LENGTHENING * best.samples_without_esd:
        note = (
            "esd needs quiet cycles too, in which its crack opens. For the other conditions, "
            f"{best.samples_without_esd:,} samples would do."
        )
    triggers = dict(zip(bumpy, best.selection.triggers, strict=True))
    mission = _build_mission(targets, joined, triggers, note)
    if _gain(mission) >= _MIN_GAIN:
        return mission
    cause = "its bumps fill all of it"
    if best.obstacle:
        cause = f"no usefully shorter signal keeps {best.obstacle}"
    return _build_mission(targets, whole, {}, f"It cannot be shortened, and is whole: {cause}.")


def _gain(mission: Mission) -> float:
    """Returns the share of the damage that is kept, less the share of the length.

    A signal that loses damage as fast as length saves the rig no time.
    """
    pairs = zip(mission.before.damage, mission.after.damage, strict=True)
    kept = min(after[id_] / was for before, after in pairs for id_, was in before.items() if was)
    return min(kept, 1.0) - mission.after.samples / mission.before.samples


def _build_mission(
    targets: Sequence[ShorteningTarget],
    joined: Joined,
    triggers: Mapping[ShorteningTarget, float],
    note: str | None,
) -> Mission:
    samples, starts, stops, joined_starts = joined
    shares = [
        damage_by_span(t.settings, samples[:, t.columns], joined_starts) if t.settings else {}
        for t in targets
    ]
    spans = zip(starts.tolist(), stops.tolist(), joined_starts.tolist(), strict=True)
    return Mission(
        samples,
        before=Figures(
            len(targets[0].heights),
            tuple(one for target in targets for one in target.statistics),
            tuple(target.damage for target in targets),
        ),
        after=Figures(
            len(samples),
            tuple(map(statistics_of, samples.T)),
            tuple(target.damage_in(samples) for target in targets),
        ),
        bumps=tuple(
            Bump(*span, tuple({id_: float(of[i]) for id_, of in own.items()} for own in shares))
            for i, span in enumerate(spans)
        ),
        triggers=tuple(triggers.get(target) for target in targets),
        groups=tuple(tuple(groups) for target in targets for groups in target.groups),
        note=note,
    )
