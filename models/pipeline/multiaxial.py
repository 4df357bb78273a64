"""A multiaxial load: tensor models follow it whole, and the others run on a fan of planes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from strainwatch.models.damage.model import Model, Reading, TensorModel
from strainwatch.models.hysteresis.loading import Loading
from strainwatch.models.kernel import Floats, kernel
from strainwatch.models.multiaxial.layouts import XX, XY, YY, plane_angles
from strainwatch.models.multiaxial.principal import Principal, Principals
from strainwatch.models.results import Piece, SampleCharges
from strainwatch.models.state import Stage
from strainwatch.models.track import Track


class Fan(Stage):
    """Each plane's elastic normal stress is treated as a uniaxial load of its own."""

    def __init__(
        self,
        planes: int,
        gate: float,
        loading: Loading | None,
        models: Mapping[str, Model],
        principals: Principals,
    ) -> None:
        super().__init__()
        self._ids = tuple(models)
        self._tensor_ids = [id_ for id_, model in models.items() if isinstance(model, TensorModel)]
        uniaxial = {id_: model for id_, model in models.items() if id_ not in self._tensor_ids}
        track = Track(gate, loading, uniaxial)
        self._angles: list[float] = plane_angles(planes).tolist()
        self._keys = {angle: f"plane={i}" for i, angle in enumerate(self._angles)}
        self.stages = {key: track.copy() for key in self._keys.values()}
        self.stages |= {f"model={id_}": models[id_] for id_ in self._tensor_ids}
        self.stages["principals"] = principals
        cos, sin = np.cos(np.radians(self._angles)), np.sin(np.radians(self._angles))
        self._normals = np.column_stack((cos * cos, sin * sin, 2 * cos * sin)).tolist()

    @property
    def tracks(self) -> dict[float, Track]:
        return {angle: self.stages[key] for angle, key in self._keys.items()}

    @property
    def principal(self) -> dict[str, Principal] | None:
        principals: Principals = self.stages["principals"]
        return principals.read()

    @property
    def max_value(self) -> float:
        """The largest magnitude on any plane, or of von Mises's stress."""
        largest = max(track.rainflow.totals.max_value for track in self.tracks.values())
        return float(max(largest, self.stages["principals"].largest_mises))

    def widest(self) -> float:
        """The angle of the plane with the largest range, whose cycles stand for the channel's."""
        tracks = self.tracks
        return max(tracks, key=lambda angle: tracks[angle].rainflow.totals.max_range)

    def update(self, path: Floats, times: Floats, *, last: bool) -> Piece:
        tracks = self.tracks
        first_index = sum(tracks[0.0].reversals.totals)
        self.stages["principals"].update(path)
        followed = {id_: self.stages[f"model={id_}"].follow(path) for id_ in self._tensor_ids}
        in_plane = path.T.take((XX, YY, XY), axis=0)
        planes = {
            angle: track.update(_normal_stress(in_plane, *normal), times, last=last)
            for (angle, track), normal in zip(tracks.items(), self._normals, strict=True)
        }
        return Piece(planes, self.widest(), SampleCharges(first_index, times, followed))

    def readings(self) -> dict[str, Reading]:
        by_plane = {angle: track.readings() for angle, track in self.tracks.items()}
        readings = {}
        for id_ in self._ids:
            if id_ in self._tensor_ids:
                readings[id_] = self.stages[f"model={id_}"].read()
                continue
            lives = {angle: plane[id_].life_used for angle, plane in by_plane.items()}
            worst = max(lives, key=lives.__getitem__)
            stands_out = lives[worst] > min(lives.values())
            readings[id_] = replace(by_plane[worst][id_], angle=worst if stands_out else None)
        return readings


@kernel
def _normal_stress(in_plane: Floats, of_xx: float, of_yy: float, of_xy: float) -> Floats:
    stresses = np.empty(in_plane.shape[1])
    for i in range(len(stresses)):
        # Starting from 0 leaves no −0.
        stresses[i] = 0.0 + of_xx * in_plane[0, i] + of_yy * in_plane[1, i] + of_xy * in_plane[2, i]
    return stresses
