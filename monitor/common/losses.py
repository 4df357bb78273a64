"""This module defines the totals of a channel's samples that were not counted."""

from dataclasses import dataclass

from strainwatch.models.stored_fields import StoredFields


@dataclass
class Losses(StoredFields):
    """The numbers of samples that the sequencer could not pass on, by cause."""

    missing: int = 0  # never arrived
    late: int = 0  # arrived, but could not be given a place; shown as rejected
    repeated: int = 0  # arrived again

    def __add__(self, other: "Losses") -> "Losses":
        return Losses(
            self.missing + other.missing, self.late + other.late, self.repeated + other.repeated
        )
