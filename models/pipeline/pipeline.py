"""The pipeline of one channel, for files and streams alike."""

import numpy as np

from strainwatch.models.batching import Ticket
from strainwatch.models.conditioning.gauge import Gauge
from strainwatch.models.conditioning.health import faults_of
from strainwatch.models.conditioning.spikes import largest_spikes
from strainwatch.models.conditioning.temperature import ThermalOutput
from strainwatch.models.damage.limits import Limits
from strainwatch.models.damage.registry import build_models
from strainwatch.models.hysteresis.loading import NonProportional
from strainwatch.models.kernel import Floats, plain
from strainwatch.models.multiaxial.fan import Fan
from strainwatch.models.multiaxial.layouts import combine, to_path
from strainwatch.models.multiaxial.principal import Principals
from strainwatch.models.results import Increment, Piece, Result
from strainwatch.models.settings import Settings
from strainwatch.models.state import Stage
from strainwatch.models.track import Track
from strainwatch.models.units import find_unit


class Pipeline(Stage):
    """Conditions each gauge, joins them, and feeds one track or a fan of them."""

    def __init__(self, settings: Settings, non_proportional: NonProportional | None) -> None:
        super().__init__()
        unit = find_unit(settings.unit or "")
        self._nothing = np.empty((0, settings.columns)), np.empty(0)
        self._gauges = [f"gauge={i}" for i in range(settings.gauges)]
        for key, calibration in zip(self._gauges, settings.calibrations(), strict=True):
            self.stages[key] = Gauge(settings, calibration)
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
        return [self.stages[key] for key in self._gauges]

    @property
    def load(self) -> Track | Fan:
        load: Track | Fan = self.stages["load"]
        return load

    def update(self, block: Floats, times: Floats, *, last: bool = False) -> Piece:
        """Samples × columns, or just the samples where there is one column."""
        return self.pass_on(self.condition(block, times, last=last), last=last)

    def condition(self, block: Floats, times: Floats, *, last: bool) -> list[tuple[Floats, Floats]]:
        stages, conditioned = self.stages, []
        thermal = stages.get("thermal")
        output = thermal.update(plain(block[:, -1])) if thermal else None
        for i, key in enumerate(self._gauges):
            raw = block if block.ndim == 1 else block[:, i]
            conditioned.append(stages[key].update(raw, output, times, last=last))
        return conditioned

    def pass_on(self, conditioned: list[tuple[Floats, Floats]], *, last: bool) -> Piece:
        """Take each gauge's conditioned values, with their times."""
        values, passed_times = conditioned[0]
        load = self.load
        if self._joining is not None:
            joined = combine(np.column_stack([values for values, _ in conditioned]), self._joining)
            values = joined if isinstance(load, Fan) else joined[:, 0]
        if isinstance(load, Fan):
            return load.update(values, passed_times, last=last)
        return Piece({0.0: load.update(values, passed_times, last=last)}, 0.0)

    def finish(self) -> Result:
        """End the signal here. The pipeline takes no more after this."""
        pending = self.update(*self._nothing, last=True)
        load, gauges = self.load, self.gauges
        if isinstance(load, Fan):
            angle, principal = pending.widest, load.principal
            counted, max_value = load.tracks[angle], load.max_value
            cycles, max_range, _ = counted.rainflow.totals
        else:
            angle, principal, counted = None, None, load
            cycles, max_range, max_value = counted.rainflow.totals
        samples, rejected = counted.reversals.totals
        despikers = [despiker for gauge in gauges if (despiker := gauge.despiker)]
        spikes = sum([despiker.count for despiker in despikers])
        faults, all_faults = faults_of([gauge.health for gauge in gauges])
        return Result(
            samples=samples,
            rejected=rejected,
            spikes=spikes,
            largest_spikes=largest_spikes(despikers) if spikes else (),
            faults=faults,
            all_faults=all_faults,
            cycles=cycles,
            max_range=max_range,
            models=load.readings(),
            warnings=self._limits.passed(max_value, max_range) if self._limits else (),
            angle=angle,
            principal=principal,
            pending=Increment(Ticket.of([pending])),
        )
