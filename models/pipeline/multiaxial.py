"""This module analyses a multiaxial load."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from strainwatch.models.damage.model import Model, Reading, TensorModel
from strainwatch.models.hysteresis.loading import Loading
from strainwatch.models.jit.kernel import Floats, kernel
from strainwatch.models.multiaxial.layouts import XX, XY, YY, plane_angles
from strainwatch.models.multiaxial.principal import Principal, PrincipalTracker
from strainwatch.models.pipeline.results import BatchResult, SampleDamages
from strainwatch.models.pipeline.uniaxial import UniaxialLoad
from strainwatch.models.state import Stage


class MultiaxialLoad(Stage):
    """Runs the tensor models on the whole stress tensor, and the others on a fan of planes.

    The elastic normal stress on each plane is a `UniaxialLoad` of its own.
    """

    def __init__(
        self,
        planes: int,
        gate: float,
        loading: Loading | None,
        models: Mapping[str, Model],
        principals: PrincipalTracker,
    ) -> None:
        super().__init__()
        self._ids = tuple(models)
        self._tensor_ids = [id_ for id_, model in models.items() if isinstance(model, TensorModel)]
        uniaxial = {id_: model for id_, model in models.items() if id_ not in self._tensor_ids}
        load = UniaxialLoad(gate, loading, uniaxial)
        self._angles: list[float] = plane_angles(planes).tolist()
        self._keys = {angle: f"plane={i}" for i, angle in enumerate(self._angles)}
        self.stages = {key: load.copy() for key in self._keys.values()}
        self.stages |= {f"model={id_}": models[id_] for id_ in self._tensor_ids}
        self.stages["principals"] = principals
        cos, sin = np.cos(np.radians(self._angles)), np.sin(np.radians(self._angles))
        self._normals = np.column_stack((cos * cos, sin * sin, 2 * cos * sin)).tolist()

    @property
    def planes(self) -> dict[float, UniaxialLoad]:
        """The load on each plane, by the angle of the plane's normal in degrees."""
        return {angle: self.stages[key] for angle, key in self._keys.items()}

    @property
    def principal(self) -> dict[str, Principal] | None:
        principals: PrincipalTracker = self.stages["principals"]
        return principals.read()

    @property
    def max_value(self) -> float:
        """The largest magnitude so far of any plane's normal stress, or of von Mises's stress."""
        largest = max(load.rainflow.totals.max_value for load in self.planes.values())
        return float(max(largest, self.stages["principals"].largest_mises))

    def max_range_angle(self) -> float:
        """Returns the angle of the plane with the largest range, whose cycles the channel shows."""
        loads = self.planes
        return max(loads, key=lambda angle: loads[angle].rainflow.totals.max_range)

    def update(self, path: Floats, times: Floats, *, last: bool) -> BatchResult:
        """Takes a batch of the tensor path. With `last`, the signal ends after it."""
        loads = self.planes
        first_position = sum(loads[0.0].reversals.totals)
        self.stages["principals"].update(path)
        tensor_damages = {
            id_: self.stages[f"model={id_}"].follow_path(path) for id_ in self._tensor_ids
        }
        in_plane = path.T.take((XX, YY, XY), axis=0)
        planes = {
            angle: load.update(_normal_stress(in_plane, *normal), times, last=last)
            for (angle, load), normal in zip(loads.items(), self._normals, strict=True)
        }
        return BatchResult(
            planes, self.max_range_angle(), SampleDamages(first_position, times, tensor_damages)
        )

    def readings(self) -> dict[str, Reading]:
        """Returns each model's reading by id; that of a uniaxial model is its worst plane's."""
        by_plane = {angle: load.readings() for angle, load in self.planes.items()}
        readings = {}
        for id_ in self._ids:
            if id_ in self._tensor_ids:
                readings[id_] = self.stages[f"model={id_}"].read()
                continue
            lives = {angle: plane[id_].life_used for angle, plane in by_plane.items()}
            worst = max(lives, key=lives.__getitem__)
            differs = lives[worst] > min(lives.values())
            readings[id_] = replace(by_plane[worst][id_], angle=worst if differs else None)
        return readings


@kernel
def _normal_stress(in_plane: Floats, of_xx: float, of_yy: float, of_xy: float) -> Floats:
    """Returns σxx·cos²θ + σyy·sin²θ + 2·σxy·cos θ·sin θ, given the three factors."""
    stresses = np.empty(in_plane.shape[1])
    for i in range(len(stresses)):
        # Starting from 0 leaves no −0.
        stresses[i] = 0.0 + of_xx * in_plane[0, i] + of_yy * in_plane[1, i] + of_xy * in_plane[2, i]
    return stresses
