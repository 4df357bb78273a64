"""This module turns the gauges of a layout into a tensor path.

A *path* is samples × 6: the elastic stress tensor as xx, yy, zz, xy, xz, yz. On a strain channel it
is divided by E, so that it stays in the channel's unit and a uniaxial load keeps its value.
"""

from typing import Literal

import numpy as np

from strainwatch.models.errors import SettingsError
from strainwatch.models.jit.kernel import Floats, kernel
from strainwatch.models.materials.constants import UnsuitedError

Layout = Literal["tension-torsion", "rosette-45", "rosette-60", "tensor"]
GAUGES: dict[str, int] = {"tension-torsion": 2, "rosette-45": 3, "rosette-60": 3, "tensor": 6}
XX, YY, ZZ, XY, XZ, YZ = range(6)


def path_matrix(layout: Layout, *, strain: bool, poisson: float, angle: float) -> Floats:
    """Returns the matrix, 6 × gauges, that turns the gauges' values into the path.

    `strain` says whether the gauges measure strain. `angle` is in degrees, from the x axis to a
    rosette's first gauge.
    """
    if layout == "tension-torsion":
        matrix = np.zeros((6, 2))
        matrix[XX, 0], matrix[XY, 1] = 1, 1 / (2 + 2 * poisson) if strain else 1
        return matrix
    if layout == "tensor":
        if strain and poisson == 0.5:
            raise SettingsError("a strain tensor gives no stress where poisson is 0.5")
        return np.linalg.inv(compliance(poisson)).astype(np.float64) if strain else np.eye(6)
    if not strain:
        raise SettingsError("a rosette measures strain, but the unit is one of stress")
    directions = np.radians(angle + np.arange(3) * (45 if layout == "rosette-45" else 60))
    cos, sin = np.cos(directions), np.sin(directions)
    readings = np.column_stack((cos * cos, sin * sin, cos * sin))  # from εx, εy and γxy
    in_plane = [XX, YY, XY]  # a free surface carries no other stress
    matrix = np.zeros((6, 3))
    matrix[in_plane] = np.linalg.inv(readings @ compliance(poisson)[np.ix_(in_plane, in_plane)])
    return matrix


def compliance(poisson: float) -> Floats:
    """Returns Hooke's law as a matrix from stress over E to strain, with engineering shear."""
    matrix = np.diag([1 + poisson] * 3 + [2 + 2 * poisson] * 3)
    matrix[:3, :3] -= poisson
    return matrix


def require_plane_stress(layout: str | None) -> None:
    """Raises UnsuitedError if the layout is not that of a free surface."""
    if layout == "tensor":
        raise UnsuitedError("looks only at planes normal to a surface, so cannot take a tensor")


def plane_angles(count: int) -> Floats:
    """Returns the degrees from the x axis to each plane's normal, above −90 and up to 90.

    The angles from 0 upwards come first.
    """
    steps = np.arange(count)
    angles: Floats = np.where(2 * steps <= count, steps, steps - count) * 180 / count
    return angles


@kernel
def combine(samples: Floats, matrix: Floats) -> Floats:
    """Returns samples @ matrix.T. Unlike BLAS, it sums in one order whatever the batch's size.

    A NaN anywhere in a sample makes all of its results NaN.
    """
    results = np.zeros((len(samples), len(matrix)))
    for i in range(len(samples)):
        for row in range(len(matrix)):
            for k in range(samples.shape[1]):
                results[i, row] += matrix[row, k] * samples[i, k]
    return results
