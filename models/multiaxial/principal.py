"""This module finds the principal strains, or stresses, in the x-y plane."""

import math
from dataclasses import dataclass

import numpy as np

from strainwatch.models.jit.kernel import Floats, kernel
from strainwatch.models.multiaxial.layouts import XX, XY, XZ, YY, YZ, ZZ, combine, compliance
from strainwatch.models.state import Stage


@dataclass(frozen=True)
class Principal:
    """The principal strains or stresses in the x-y plane at one instant, in the channel's unit.

    `first` is the higher value and `second` the lower. `angle` is the direction of the first, in
    degrees anticlockwise from the x axis, above −90 and up to 90.
    """

    first: float
    second: float
    angle: float


class PrincipalTracker(Stage):
    """Keeps Mohr's circle of the latest sample, and of the one with the largest principal value."""

    def __init__(self, *, strain: bool, poisson: float) -> None:
        super().__init__(latest=np.full(3, np.nan), peak=np.full(3, np.nan), mises=np.zeros(1))
        tensor = compliance(poisson) if strain else np.eye(6)
        shear = tensor[XY] / 2 if strain else tensor[XY]
        # Mohr's circle: its centre, and the two components of its radius.
        self._to_circle = np.array(
            [(tensor[XX] + tensor[YY]) / 2, (tensor[XX] - tensor[YY]) / 2, shear]
        )

    def update(self, path: Floats) -> None:
        _keep_latest_and_peak(
            combine(path, self._to_circle), self.state["latest"], self.state["peak"]
        )
        _keep_mises(path, self.state["mises"])

    @property
    def largest_mises(self) -> float:
        """The largest von Mises stress so far, which is elastic and in the unit of the path."""
        return float(self.state["mises"][0])

    def read(self) -> dict[str, Principal] | None:
        """Returns the values at the "latest" sample and the "peak", or None before any sample."""
        if math.isnan(self.state["latest"][0]):
            return None
        return {name: _principal(*self.state[name].tolist()) for name in ("latest", "peak")}


def _principal(centre: float, half_difference: float, shear: float) -> Principal:
    radius = math.hypot(half_difference, shear)
    angle = math.degrees(math.atan2(shear, half_difference)) / 2 + 0.0
    return Principal(centre + radius, centre - radius, angle if angle > -90 else 90.0)


@kernel
def _keep_latest_and_peak(circles: Floats, latest: Floats, peak: Floats) -> None:
    largest = _magnitude(peak)
    for circle in circles:
        if not math.isnan(circle[0]):
            latest[:] = circle
            if not _magnitude(circle) <= largest:
                peak[:] = circle
                largest = _magnitude(circle)


@kernel
def _magnitude(circle: Floats) -> float:
    return float(abs(circle[0]) + math.sqrt(circle[1] ** 2 + circle[2] ** 2))


@kernel
def _keep_mises(path: Floats, largest: Floats) -> None:
    for row in path:
        normal = (row[XX] - row[YY]) ** 2 + (row[YY] - row[ZZ]) ** 2 + (row[ZZ] - row[XX]) ** 2
        mises = math.sqrt(0.5 * normal + 3.0 * (row[XY] ** 2 + row[XZ] ** 2 + row[YZ] ** 2))
        if mises > largest[0]:
            largest[0] = mises
