"""This module zeroes a gauge on its first samples, during which the part must be unloaded."""

import math

import numpy as np

from strainwatch.models.jit.kernel import Floats
from strainwatch.models.state import Stage


class AutoZero(Stage):
    """Holds the first `count` samples back until their mean is known, and subtracts it from all.

    If all of them are rejected, the first usable sample after them is the zero.
    """

    def __init__(self, count: int) -> None:
        super().__init__(
            zero=np.full(1, np.nan),
            needed=np.array([count], np.int64),
            values=np.empty(0),
            times=np.empty(0),
        )

    def update(self, values: Floats, times: Floats, *, last: bool) -> tuple[Floats, Floats]:
        """Returns the zeroed values that are ready, and their times."""
        state = self.state
        if needed := int(state["needed"][0]):
            values = np.concatenate((state["values"], values))
            times = np.concatenate((state["times"], times))
            if len(values) < needed and not last:
                state["values"], state["times"] = values, times
                return values[:0], times[:0]
            state["values"], state["times"], state["needed"][0] = np.empty(0), np.empty(0), 0
            if len(usable := values[:needed][~np.isnan(values[:needed])]):
                state["zero"][0] = math.fsum(usable) / len(usable)
        if math.isnan(state["zero"][0]) and len(usable := values[~np.isnan(values)]):
            state["zero"][0] = usable[0]
        return values - state["zero"][0], times
