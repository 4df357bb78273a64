"""This module reads the archived samples that have filled a part's holes."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from strainwatch.models import StateError
from strainwatch.models.archive.chunk import Chunk
from strainwatch.models.conditioning.calibration import calibrate
from strainwatch.models.corrections.sample_editor import recalibrated, shifted
from strainwatch.models.internals import Zeros
from strainwatch.models.jit.kernel import Floats
from strainwatch.models.settings import Settings
from strainwatch.monitor.parts.plan import settings_for_unit
from strainwatch.storage import archive
from strainwatch.storage.archive import ChunkInfo
from strainwatch.storage.database import Database
from strainwatch.storage.rows import FILLS, Hole, Json


def chunks_of_fills(
    chunks: Sequence[ChunkInfo], fills: Sequence[Hole]
) -> list[tuple[Hole, ChunkInfo]]:
    """Picks the fills' chunks from a channel's. Returns each after its fill, in their order."""
    own = [chunk for chunk in chunks if chunk.origin == FILLS]
    firsts, found = [chunk.position for chunk in own], []
    for fill in fills:
        first = fill.archived_at or 0
        span = slice(bisect_left(firsts, first), bisect_left(firsts, first + fill.count))
        found += [(fill, chunk) for chunk in own[span]]
    return found


def read_chunk(database: Database, name: str, info: ChunkInfo) -> Chunk:
    """Returns a live chunk, or one of a fill. Raises StateError."""
    for row in archive.read_chunks(database, name, info.origin, info.position, 1):
        return Chunk.restore(row.data)
    raise StateError("a piece of the archive is lost")


def as_raw_readings(
    rows: Floats, unit: str, settings: Json, zeros: Zeros | None, shift: list[float] | None
) -> Floats:
    """Returns a file's values in a unit as the raw readings that would give the models the same.

    So they skip the channel's calibration, its `zeros`, its `shift` and its temperature correction.
    """
    of_file = Settings(**settings_for_unit(settings, unit)).calibrations()
    *gauge_zeros, zeroed_at = zeros or [None] * (len(of_file) + 1)
    raw = np.full_like(rows, np.nan if zeroed_at is None else zeroed_at)
    for gauge, of_stream in enumerate(Settings(**settings).calibrations()):
        load = calibrate(rows[:, gauge].ravel(), of_file[gauge]) + (gauge_zeros[gauge] or 0.0)
        raw[:, gauge] = recalibrated(load, of_file[gauge]._replace(scale=1.0), of_stream, 1.0)
    return shifted(raw, -np.array(shift or [0.0]))
