"""This module has a low-pass filter against noise, and a high-pass filter against drift."""

import math

import numpy as np

from strainwatch.models.jit.kernel import Floats, kernel
from strainwatch.models.state import Stage

_LOW_PASS_ORDER, _HIGH_PASS_ORDER = 4, 1
_MIN_DELAY = 1e-200  # on a flat line the delays would sink to subnormal numbers, which are slow


class Filter(Stage):
    """Applies Butterworth filters. The rate and the corner frequencies are in Hz.

    The filters start settled on the first sample, so that it causes no cycle.
    """

    def __init__(self, rate: float, low_pass: float | None, high_pass: float | None) -> None:
        from scipy import signal  # slow to import, and seldom needed

        wanted = (_LOW_PASS_ORDER, low_pass, "lowpass"), (_HIGH_PASS_ORDER, high_pass, "highpass")
        self._sections = np.concatenate(
            [signal.butter(*design, fs=rate, output="sos") for design in wanted if design[1]]
        )
        self._keeps_mean = high_pass is None
        super().__init__(first=np.full(1, np.nan), delays=np.zeros((len(self._sections), 2)))

    def update(self, values: Floats) -> Floats:
        """Returns the filtered values. Rejected samples stay NaN, and the filter skips them."""
        first, delays = self.state["first"], self.state["delays"]
        return _filter(values, self._sections, self._keeps_mean, first, delays)


@kernel
def _filter(
    values: Floats, sections: Floats, keeps_mean: bool, first: Floats, delays: Floats
) -> Floats:
    """Filters each value's difference from the first sample.

    The second-order sections are in the transposed direct form II.
    """
    filtered = values.copy()
    for i in range(len(values)):
        if math.isnan(values[i]):
            continue
        if math.isnan(first[0]):
            first[0] = values[i]
        value = values[i] - first[0]
        for k in range(len(sections)):
            b0, b1, b2 = sections[k, 0], sections[k, 1], sections[k, 2]
            a1, a2 = sections[k, 4], sections[k, 5]
            given, value = value, b0 * value + delays[k, 0]
            delays[k, 0] = b1 * given - a1 * value + delays[k, 1]
            delays[k, 1] = b2 * given - a2 * value
            if abs(value) < _MIN_DELAY and abs(delays[k, 0]) < _MIN_DELAY:
                delays[k, 0] = delays[k, 1] = 0.0
        filtered[i] = value + first[0] if keeps_mean else value
    return filtered
