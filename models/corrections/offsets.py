"""This module remembers the offsets that applied to a part's raw readings over its life."""

from dataclasses import dataclass, field

import numpy as np

from strainwatch.models.analysis import Analysis
from strainwatch.models.corrections.sample_editor import shifted
from strainwatch.models.internals import Zeros, zeros_of
from strainwatch.models.jit.kernel import Floats
from strainwatch.models.stored_fields import StoredFields


@dataclass
class OffsetHistory(StoredFields):
    """The shifts that undid re-zeroings, and the zeros that the analysis found.

    Events are stored raw, and need both to be shown as the analysis saw them.
    """

    # Each shift, after the position from which it holds.
    shifts: list[tuple[int, list[float] | None]] = field(default_factory=list)
    zeros: dict[str, Zeros] = field(default_factory=dict)  # by the number of their sample range

    def note_shift(self, position: int, shift: list[float] | None) -> None:
        if shift != (self.shifts[-1][1] if self.shifts else None):
            self.shifts = [*self.shifts, (position, shift)]

    def note_zeros(self, sample_range: int, analysis: Analysis) -> None:
        self.zeros = self.zeros | {str(sample_range): zeros_of(analysis)}

    def shift_at(self, position: int) -> list[float] | None:
        return next((shift for start, shift in reversed(self.shifts) if start <= position), None)

    def shifted(self, position: int, rows: Floats, *, is_fill: bool = False) -> Floats:
        """Returns raw rows that start at `position`, with the shifts that held for them.

        The rows of a fill all have that one position.
        """
        moved = rows
        for start, shift in self.shifts:
            if (first := max(start - position, 0)) < (1 if is_fill else len(rows)):
                fits = shift and len(shift) <= rows.shape[1]
                rest = shifted(rows[first:], np.array(shift)) if fits else rows[first:]
                moved = np.concatenate((moved[:first], rest))
        return moved
