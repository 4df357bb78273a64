"""Writes a channel's samples to the archive, in the commits that count them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from strainwatch.models.kernel import Floats, Records
from strainwatch.models.record.chunk import Chunk
from strainwatch.models.record.thinning import can_thin, essentials
from strainwatch.models.settings import Settings
from strainwatch.storage.records import LIVE, Json, Piece

# Each commit adds a small piece. At one of these sizes they are joined, and squeezed.
_MOST_BYTES, _MOST_PIECES, _MOST_SAMPLES = 96 * 2**10, 128, 2**18
_CHECKPOINTS = 16  # in a full archive
_SMALLEST_GAP = 4  # between checkpoints, in sizes of the state


def checkpoint_gap(share: int, state: bytes) -> int:
    """The bytes of archive from one checkpoint to the next."""
    return max(share // _CHECKPOINTS, _SMALLEST_GAP * len(state))


def piece_of(chunk: Chunk, tape: int, position: int, *, squeeze: bool) -> Piece:
    return Piece(tape, position, len(chunk), *chunk.span, chunk.save(squeeze=squeeze))


class Thinner:
    """Keeps of the samples what these settings need."""

    def __init__(self, settings: Json) -> None:
        checked = Settings.model_validate(settings)
        self.thins, self._gauges = can_thin(checked), checked.gauges

    def chunk(
        self, samples: Floats, marks: NDArray[np.uint8], ticks: Records, *, whole: bool
    ) -> Chunk:
        """`whole` is for those whose mean is taken as the zero."""
        if self.thins and not whole:
            places = essentials(np.array(samples[:, 0]), marks)
            return Chunk(samples[places], places, ticks, self._gauges, thinned=True)
        return Chunk(samples, np.arange(len(samples)), ticks, self._gauges, self.thins)


class Recorder:
    """Pieces that a restart leaves unjoined stay as they are."""

    def __init__(self, position: int, unchecked: int) -> None:
        self._first = self._position = position
        self._loose: list[Chunk] = []
        self._bytes = self._counted = 0  # of the loose pieces: in memory, and as stored
        self.unchecked = unchecked  # bytes since the last checkpoint

    def add(self, chunks: Sequence[Chunk]) -> tuple[list[Piece], list[Piece]]:
        """A loose piece to store, or one that replaces all the loose ones."""
        if not chunks:
            return [], []
        chunk, position = Chunk.join(chunks), self._position
        self._loose.append(chunk)
        self._position += len(chunk)
        self._bytes += chunk.rows.nbytes + chunk.places.nbytes + chunk.ticks.nbytes
        if (
            self._bytes < _MOST_BYTES
            and len(self._loose) < _MOST_PIECES
            and self._position - self._first < _MOST_SAMPLES
        ):
            piece = piece_of(chunk, LIVE, position, squeeze=False)
            self.unchecked += len(piece.data)
            self._counted += len(piece.data)
            return [piece], []
        piece = piece_of(Chunk.join(self._loose), LIVE, self._first, squeeze=True)
        self.unchecked += len(piece.data) - self._counted
        self._first, self._loose, self._bytes, self._counted = self._position, [], 0, 0
        return [], [piece]
