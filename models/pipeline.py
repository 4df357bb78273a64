"""The pipeline of one channel, for files and streams alike."""

import numpy as np

from strainwatch.models.conditioning.gauge import Gauge
from strainwatch.models.conditioning.health import FAULTS
from strainwatch.models.conditioning.spikes import KEPT
from strainwatch.models.conditioning.temperature import ThermalOutput
from strainwatch.models.damage.limits import Limits
from strainwatch.models.damage.registry import build_models
from strainwatch.models.hysteresis.loading import NonProportional
from strainwatch.models.kernel import Floats
from strainwatch.models.multiaxial.fan import Fan
from strainwatch.models.multiaxial.layouts import combine, to_path
from strainwatch.models.multiaxial.principal import Principals
from strainwatch.models.results import Increment, Result
from strainwatch.models.settings import Settings
from strainwatch.models.state import Stage
from strainwatch.models.track import Track
from strainwatch.models.units import find_unit


class Pipeline(Stage):
    """Conditions each gauge, joins them, and feeds one track or a fan of them."""

    def __init__(self, settings: Settings, non_proportional: NonProportional | None) -> None:
        super().__init__()
        unit = find_unit(settings.unit or "")
        self._columns = settings.columns
        for i, calibration in enumerate(settings.calibrations()):
            self.stages[f"gauge={i}"] = Gauge(settings, calibration)
        if settings.thermal_output:
            self.stages["thermal"] = ThermalOutput(
                settings.thermal_output, settings.zero_temperature, settings.temperature_range
            )

        loading = settings.loading(non_proportional)
        models = build_models(settings.models, loading, settings.prior_life) if loading else {}
        self.options = [model.options for model in models.values()]
        self._limits = Limits(loading, models.values()) if loading else None
        self._joining = np.array([settings.weights]) if settings.weights else None
        if settings.layout:
            strain = unit is None or unit.quantity == "strain"
            poisson = settings.poisson
            self._joining = to_path(
                settings.layout, strain=strain, poisson=poisson, angle=settings.angle
            )
            principals = Principals(strain=strain, poisson=poisson)
            self.stages["load"] = Fan(settings.planes, settings.gate, loading, models, principals)
        else:
            self.stages["load"] = Track(settings.gate, loading, models)

    @property
    def gauges(self) -> list[Gauge]:
        return [stage for stage in self.stages.values() if isinstance(stage, Gauge)]

    @property
    def load(self) -> Track | Fan:
        load: Track | Fan = self.stages["load"]
        return load

    def update(self, block: Floats, times: Floats, *, last: bool) -> Increment:
        thermal = self.stages.get("thermal")
        output = thermal.update(block[:, -1].copy()) if thermal else None
        conditioned = [
            gauge.update(block[:, i], output, times, last=last)
            for i, gauge in enumerate(self.gauges)
        ]
        return self.pass_on(conditioned, last=last)

    def pass_on(self, conditioned: list[tuple[Floats, Floats]], *, last: bool) -> Increment:
        """Take each gauge's conditioned values, with their times."""
        values, passed_times = conditioned[0]
        load = self.load
        if self._joining is not None:
            joined = combine(np.column_stack([values for values, _ in conditioned]), self._joining)
            values = joined if isinstance(load, Fan) else joined[:, 0]
        if isinstance(load, Fan):
            return load.update(values, passed_times, last=last)
        return Increment({0.0: load.update(values, passed_times, last=last)}, 0.0)

    def finish(self) -> Result:
        """End the signal here. The pipeline takes no more after this."""
        pending = self.update(np.empty((0, self._columns)), np.empty(0), last=True)
        load = self.load
        if isinstance(load, Fan):
            angle, principal, tracks = load.widest(), load.principal, load.tracks
        else:
            angle, principal, tracks = None, None, {0.0: load}
        counted = tracks[angle or 0.0]
        max_value = max(track.rainflow.max_value for track in tracks.values())
        if isinstance(load, Fan):
            max_value = max(max_value, load.stages["principals"].largest_mises)
        max_range = counted.rainflow.max_range
        despikers = [gauge.despiker for gauge in self.gauges if gauge.despiker]
        spikes = [spike for despiker in despikers for spike in despiker.largest]
        spikes.sort(key=lambda spike: -abs(spike.size))
        return Result(
            samples=counted.reversals.counted,
            rejected=counted.reversals.seen - counted.reversals.counted,
            spikes=sum(despiker.count for despiker in despikers),
            largest_spikes=tuple(sorted(spikes[:KEPT], key=lambda spike: spike.index)),
            faults=self._faults(ever=False),
            all_faults=self._faults(ever=True),
            cycles=counted.rainflow.cycles,
            max_range=max_range,
            models=load.readings(),
            warnings=self._limits.passed(max_value, max_range) if self._limits else (),
            angle=angle,
            principal=principal,
            pending=pending,
        )

    def _faults(self, *, ever: bool) -> tuple[str, ...]:
        found = {name for gauge in self.gauges for name in gauge.health.faults(ever=ever)}
        return tuple(name for name in FAULTS if name in found)
