"""This module guesses, without counting them, whether new samples may raise an alert."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from strainwatch.models.conditioning.calibration import Calibration
from strainwatch.models.conditioning.extremes import RecentExtremes
from strainwatch.monitor.journal.entries import Entry

_COUNTS = 6  # that are remembered
_RATE_ALLOWANCE = 4.0  # times the highest recent rate of damage, at which new samples may use life


class Urgency:
    """Tells whether a channel's samples must be counted at once, and not in their turn.

    They must if they pass the recent extremes by a margin, or if they could reach the next
    threshold. A wrong guess only delays an alert until the channel's turn.
    """

    def __init__(self, calibrations: Sequence[Calibration]) -> None:
        self._extremes = RecentExtremes(len(calibrations))
        # The raw step of each gauge that could add one unit of load, if all gauges took it.
        self._raw_per_load = np.array([1 / abs(one.slope) for one in calibrations])
        self._raw_per_load /= len(calibrations)
        self._rates: deque[float] = deque(maxlen=_COUNTS)  # of life used, for each sample
        self._headrooms: deque[float] = deque(maxlen=_COUNTS)
        self._safe_samples = math.inf

    def is_urgent(self, entry: Entry) -> bool:
        """Takes a new entry. Returns whether it and those before it should be counted now."""
        rows = entry.readings()
        self._safe_samples -= len(rows)
        return self._extremes.add(rows) or self._safe_samples <= 0

    def note_count(
        self, samples: int, life_added: float, life_left: float, headroom: float
    ) -> None:
        """Notes what counting some samples has shown.

        `life_left` is the life up to the next threshold. `headroom` is the load between their peak
        and the limit for an overload. Either may be infinite.
        """
        self._rates.append(life_added / samples)
        self._headrooms.append(headroom)
        rate = _RATE_ALLOWANCE * max(self._rates)
        self._safe_samples = life_left / rate if rate > 0 else math.inf
        self._extremes.end_period(min(self._headrooms) * self._raw_per_load)
