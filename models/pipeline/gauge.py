"""One gauge's way from raw readings to usable samples."""

import math

import numpy as np

from strainwatch.models.conditioning.calibration import Calibration, calibrate
from strainwatch.models.conditioning.filters import Filter
from strainwatch.models.conditioning.health import Health
from strainwatch.models.conditioning.spikes import Despiker
from strainwatch.models.conditioning.zero import Zero
from strainwatch.models.kernel import Floats, plain
from strainwatch.models.settings import Settings
from strainwatch.models.state import Stage
from strainwatch.models.units import find_unit

# In plain strain or MPa. A quiet gauge flickers by the first, and idles below the second.
_SMALLEST_SPIKE = {"strain": 10e-6, "stress": 2.0}
_SIGNIFICANT = {"strain": 50e-6, "stress": 10.0}


class Gauge(Stage):
    """calibrate → take off the thermal output → despike → zero → filter

    Every gauge of a channel holds back the same number of samples, so they stay aligned.
    """

    def __init__(self, settings: Settings, calibration: Calibration) -> None:
        super().__init__()
        unit = find_unit(settings.unit or "")
        self.calibration, self.removes = calibration, settings.despike == "remove"
        self.stages["health"] = Health(
            _SIGNIFICANT[unit.quantity] / unit.factor if unit else math.inf
        )
        if settings.despike != "off":
            smallest = _SMALLEST_SPIKE[unit.quantity] / unit.factor if unit else 0.0
            self.stages["despiker"] = Despiker(smallest)
        if settings.zero:
            self.stages["zero"] = Zero(settings.zero)
        if settings.rate:
            self.stages["filter"] = Filter(settings.rate, settings.low_pass, settings.high_pass)

    @property
    def health(self) -> Health:
        health: Health = self.stages["health"]
        return health

    @property
    def despiker(self) -> Despiker | None:
        return self.stages.get("despiker")

    def update(
        self, raw: Floats, thermal_output: Floats | None, times: Floats, *, last: bool
    ) -> tuple[Floats, Floats]:
        values = calibrate(plain(raw), self.calibration)
        if thermal_output is not None:
            values -= thermal_output
        decided = values, values, times
        if despiker := self.despiker:
            decided = despiker.update(values, times, last=last)
        self.health.update(*decided, last=last)
        if self.removes:
            _, values, times = decided
        return self._level(values, times, last=last)

    def flush(self, *, zeroed: bool) -> tuple[Floats, Floats]:
        """The samples that are held back. Those that wait for the zero come only with `zeroed`."""
        values = times = np.empty(0)
        if despiker := self.despiker:
            decided = despiker.update(values, times, last=True)
            if self.removes:
                _, values, times = decided
        return self._level(values, times, last=zeroed)

    def _level(self, values: Floats, times: Floats, *, last: bool) -> tuple[Floats, Floats]:
        if zero := self.stages.get("zero"):
            values, times = zero.update(values, times, last=last)
        if filter_ := self.stages.get("filter"):
            values = filter_.update(values)
        return values, times
