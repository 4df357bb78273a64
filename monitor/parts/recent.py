"""This module defines what a channel has counted since it was last saved."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from strainwatch.models.archive.chunk import Chunk
from strainwatch.storage.rows import Interval, Part, StoredEvent


class RecentRecord(NamedTuple):
    """A channel's present part, with what its stored record still lacks.

    The journal has the samples that all this comes from, so a crash loses none of it. Nothing in it
    is ever changed, so any thread may read it.
    """

    part: Part
    latest: Interval | None  # the latest row of its history, whether saved or not
    intervals: Mapping[int, Interval] = {}  # by number
    events: Mapping[int, StoredEvent | None] = {}  # by position; None for one that is dropped
    chunks: Sequence[Chunk] = ()  # narrowed, so to be joined before use
    position: int = 0  # of the first sample in `chunks`
