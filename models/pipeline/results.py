"""What an analysis gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from strainwatch.models.batching import Ticket
from strainwatch.models.conditioning.spikes import Spike
from strainwatch.models.counting.rainflow import cycles_of
from strainwatch.models.damage.model import Reading
from strainwatch.models.kernel import Floats, Records, record
from strainwatch.models.multiaxial.principal import Principal
from strainwatch.models.track import Charged

CHARGE = record(index="i8", time="f8", damage="f8")


class SampleCharges(NamedTuple):
    """What each tensor model charged for each sample of a block."""

    first_index: int
    times: Floats
    charges: Mapping[str, Floats]


class Piece(NamedTuple):
    """What some samples of a block did, by the plane's angle."""

    planes: Mapping[float, Charged]
    widest: float  # the angle of the plane with the largest range so far
    samples: SampleCharges | None = None

    def cycles(self, angle: float) -> Records:
        step = self.planes[angle].step
        return cycles_of(step.points, step.loops)

    def damage(self, angle: float, model: str) -> Records:
        (step, charged, models), samples = self.planes[angle], self.samples
        if samples and model in samples.charges:
            charges, times = samples.charges[model], samples.times
            indexes = samples.first_index + np.arange(len(charges))
        else:
            by_loop = models[model].takes == "loops"
            places = step.points[step.loops["second"]] if by_loop else step.points[step.fresh :]
            charges, times, indexes = charged[model], places["time"], places["index"]
        found = np.empty(len(charges), CHARGE)
        found["index"], found["time"], found["damage"] = indexes, times, charges
        return found.compress(charges != 0)


class Increment:
    """What one block added. Indexes count every sample given so far, from 0.

    On a multiaxial channel it shows the plane with the largest range so far.
    """

    __slots__ = ("_chosen", "_ticket")

    def __init__(self, ticket: Ticket[Piece], angle: float | None = None) -> None:
        self._ticket, self._chosen = ticket, angle

    def on_plane(self, angle: float) -> "Increment":
        """The same for the plane nearest to this angle, in degrees."""
        planes = self._pieces[0].planes
        nearest = min(planes, key=lambda plane: abs((plane - angle + 90) % 180 - 90))
        return Increment(self._ticket, nearest)

    @property
    def cycles(self) -> Records:
        """The cycles counted: `range`, `mean`, `count`, `start`, `end` and `time`."""
        return _joined([piece.cycles(self._angle) for piece in self._pieces])

    def damage(self, model: str) -> Records:
        """Where one model's damage arose: `index`, `time` and `damage`.

        A loop's damage lies at its later end, and a branch's at the reversal that ends it.
        """
        return _joined([piece.damage(self._angle, model) for piece in self._pieces])

    @property
    def _pieces(self) -> list[Piece]:
        return self._ticket.outcomes

    @property
    def _angle(self) -> float:
        return self._pieces[-1].widest if self._chosen is None else self._chosen

    @property
    def _charged(self) -> list[Charged]:
        return [piece.planes[self._angle] for piece in self._pieces]


def _joined(arrays: list[Records]) -> Records:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


@dataclass(frozen=True)
class Result:
    """The figures of an analysis, as if loading stopped now."""

    samples: int
    rejected: int
    spikes: int
    largest_spikes: tuple[Spike, ...]
    faults: tuple[str, ...]  # that the signal shows now
    all_faults: tuple[str, ...]  # that it has ever shown
    cycles: float
    max_range: float
    models: Mapping[str, Reading]
    warnings: tuple[str, ...]
    angle: float | None  # of the plane that `cycles` and `max_range` belong to
    principal: Mapping[str, Principal] | None  # "latest" and "peak"
    pending: Increment = field(compare=False, repr=False)  # what stopping now would add

    @property
    def governing_model(self) -> str | None:
        return max(self.models, key=lambda id_: self.models[id_].life_used, default=None)

    @property
    def life_used(self) -> float | None:
        return max((reading.life_used for reading in self.models.values()), default=None)
