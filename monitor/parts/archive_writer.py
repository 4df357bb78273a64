"""This module builds the archive's rows for a channel's samples, as they are counted."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.archive.chunk import Chunk, ChunkBuffer
from strainwatch.models.archive.thinning import can_thin, essential_indexes
from strainwatch.models.jit.kernel import Floats, StructArray
from strainwatch.models.settings import Settings
from strainwatch.storage.rows import LIVE, Json, StoredChunk

# The small chunks are merged and compressed when together they reach one of these sizes.
_MAX_BYTES, _MAX_CHUNKS, _MAX_SAMPLES = 72 * 2**10, 128, 2**18
_GOLDEN_RATIO = 0.618034  # the fractions of its multiples are spread evenly
_CHECKPOINTS_PER_ARCHIVE = 16
_MIN_SPACING = 4  # between checkpoints, in sizes of the state


def checkpoint_spacing(quota: int, state: bytes) -> int:
    """Returns the bytes of archive between two checkpoints, for an archive of `quota` bytes."""
    return max(quota // _CHECKPOINTS_PER_ARCHIVE, _MIN_SPACING * len(state))


def stored_chunk(chunk: Chunk, origin: int, position: int, *, compress: bool) -> StoredChunk:
    """Returns the archive's row for a chunk."""
    return StoredChunk(
        origin, position, len(chunk), *chunk.time_span, chunk.save(compress=compress)
    )


class ChunkMaker:
    """Makes chunks that keep only the samples which a recomputation under these settings needs."""

    def __init__(self, settings: Json) -> None:
        checked = Settings.model_validate(settings)
        self.thins, self._gauges = can_thin(checked), checked.gauges

    def chunk(
        self, samples: Floats, marks: NDArray[np.uint8], time_axis: StructArray, *, keep_all: bool
    ) -> Chunk:
        """Returns a chunk. `keep_all` is for the samples whose mean is taken as the zero."""
        if self.thins and not keep_all:
            indexes = essential_indexes(samples[:, 0].ravel(), marks)
            return Chunk(samples.take(indexes, 0), indexes, time_axis, self._gauges, thinned=True)
        return Chunk(samples, np.arange(len(samples)), time_axis, self._gauges, self.thins)


class ArchiveWriter:
    """Makes a small chunk for each commit, and now and then merges them into a compressed one.

    Small chunks that a restart leaves unmerged stay as they are.
    """

    def __init__(self, position: int, bytes_since_checkpoint: int, sort_order: int) -> None:
        self._first = position  # of the small chunks
        self._unmerged = ChunkBuffer()
        self._unmerged_bytes = 0  # as stored
        # The first merge comes early, at a share of the sizes that differs by channel. Otherwise
        # like channels would always merge in the same commit, and be at their largest together.
        self._share = 1 - sort_order * _GOLDEN_RATIO % 1
        self.bytes_since_checkpoint = bytes_since_checkpoint

    def add(self, chunks: Sequence[Chunk]) -> tuple[list[StoredChunk], list[StoredChunk]]:
        """Returns two lists: a small chunk to append, or else one that replaces the small ones."""
        if not chunks:
            return [], []
        chunk, unmerged, share = Chunk.join(chunks), self._unmerged, self._share
        position = self._first + unmerged.samples
        unmerged.add(chunk)
        if (
            unmerged.nbytes < share * _MAX_BYTES
            and len(unmerged) < share * _MAX_CHUNKS
            and unmerged.samples < share * _MAX_SAMPLES
        ):
            row = stored_chunk(chunk, LIVE, position, compress=False)
            self.bytes_since_checkpoint += len(row.data)
            self._unmerged_bytes += len(row.data)
            return [row], []
        whole = unmerged.joined(chunk.gauges, thinned=chunk.thinned)
        row = stored_chunk(whole, LIVE, self._first, compress=True)
        self.bytes_since_checkpoint += len(row.data) - self._unmerged_bytes
        self._first += unmerged.samples
        self._unmerged, self._unmerged_bytes, self._share = ChunkBuffer(), 0, 1.0
        return [], [row]
