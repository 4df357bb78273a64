"""What a part's readings were set off by, over its life: re-zeroings, and the zeros it found."""

import math
from dataclasses import dataclass, field

import numpy as np

from strainwatch.models.analysis import Analysis
from strainwatch.models.kernel import Floats
from strainwatch.models.record.editing import shifted

# Each gauge's zero, and then the temperature at which it was zeroed. None where there is none yet.
Zeros = list[float | None]


@dataclass
class Levels:
    """Its fields are replaced and never changed, so a shallow copy of them is a snapshot."""

    shifts: list[tuple[int, list[float] | None]] = field(default_factory=list)  # from positions on
    zeros: dict[str, Zeros] = field(default_factory=dict)  # by the number of the settings' epoch

    def note_shift(self, position: int, shift: list[float] | None) -> None:
        if shift != (self.shifts[-1][1] if self.shifts else None):
            self.shifts = [*self.shifts, (position, shift)]

    def note_zeros(self, epoch: int, analysis: Analysis) -> None:
        self.zeros = self.zeros | {str(epoch): zeros_of(analysis)}

    def shifted(self, position: int, rows: Floats) -> Floats:
        """Raw rows from a position on, as the analysis got them."""
        moved = rows
        for start, shift in self.shifts:
            if (first := max(start - position, 0)) < len(rows):
                fits = shift and len(shift) <= rows.shape[1]
                rest = shifted(rows[first:], np.array(shift)) if fits else rows[first:]
                moved = np.concatenate((moved[:first], rest))
        return moved


def zeros_of(analysis: Analysis) -> Zeros:
    pipeline = analysis._pipeline
    stages = [(gauge.stages.get("zero"), "zero") for gauge in pipeline.gauges]
    stages.append((pipeline.stages.get("thermal"), "zeroed_at"))
    found = (stage.state[key].item() if stage else math.nan for stage, key in stages)
    return [None if math.isnan(value) else value for value in found]
