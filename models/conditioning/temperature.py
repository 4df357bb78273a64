"""This module computes the thermal output: what a gauge shows from temperature alone."""

import math
from collections.abc import Sequence

import numpy as np

from strainwatch.models.jit.kernel import Floats, kernel
from strainwatch.models.state import Stage


class ThermalOutput(Stage):
    """Evaluates a polynomial in the temperature, less its value where the gauge was zeroed."""

    def __init__(
        self, coefficients: Sequence[float], zeroed_at: float | None, valid: tuple[float, float]
    ) -> None:
        start = math.nan if zeroed_at is None else zeroed_at
        super().__init__(zeroed_at=np.array([start]), latest=np.array([start]))
        self._valid = valid
        self._coefficients = np.array(coefficients, dtype=np.float64)

    def update(self, temperatures: Floats) -> Floats:
        """Returns what to subtract from each sample, in the channel's unit.

        A valid temperature holds until the next. Before the first, nothing is subtracted.
        """
        state = self.state
        return _output(
            temperatures, self._valid, self._coefficients, state["zeroed_at"], state["latest"]
        )


@kernel
def _output(
    temperatures: Floats,
    valid: tuple[float, float],
    coefficients: Floats,
    zeroed_at: Floats,
    latest: Floats,
) -> Floats:
    outputs = np.zeros(len(temperatures))
    for i, temperature in enumerate(temperatures):
        if valid[0] <= temperature <= valid[1]:
            latest[0] = temperature
            if math.isnan(zeroed_at[0]):
                zeroed_at[0] = temperature
        if not math.isnan(latest[0]):
            outputs[i] = _polynomial(coefficients, latest[0]) - _polynomial(
                coefficients, zeroed_at[0]
            )
    return outputs


@kernel
def _polynomial(coefficients: Floats, temperature: float) -> float:
    value = 0.0
    for coefficient in coefficients[::-1]:
        value = value * temperature + coefficient
    return value
