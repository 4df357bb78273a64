"""This module reads and writes the chunks of the sample archive, and the parts' checkpoints."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, delete, func, select

from strainwatch.storage.database import Database
from strainwatch.storage.rows import LIVE, Checkpoint, StoredChunk, from_row
from strainwatch.storage.statements import Statement
from strainwatch.storage.tables import archive, checkpoints, parts

BEYOND_ALL = 2**62  # a position
_MAX_LATEST_CHUNKS, _MIN_LATEST_SAMPLES = 500, 50
_INSERT_CHUNK = Statement.upsert(archive, update=())
_DELETE_SPAN = Statement(
    "DELETE FROM archive WHERE channel = ? AND tape = ? AND position >= ? AND position < ?"
)


class ChunkInfo(NamedTuple):
    """A description of a stored chunk, without its data. `size` is in bytes."""

    origin: int
    position: int
    length: int
    start: float
    end: float
    size: int


class CheckpointInfo(NamedTuple):
    """A description of a stored checkpoint, without its data. `size` is in bytes."""

    position: int
    interval: int
    size: int


def append(connection: Connection, chunks: Sequence[tuple[str, StoredChunk]]) -> None:
    """Stores the chunks that are not stored yet. Each comes with its channel's name."""
    rows = [
        (name, c.origin, c.position, c.count, c.start, c.end, len(c.data), c.data)
        for name, c in chunks
    ]
    _INSERT_CHUNK.run(connection, rows)


def replace_with_merged(connection: Connection, chunks: Sequence[tuple[str, StoredChunk]]) -> None:
    """Stores each merged chunk in place of the live chunks that it covers."""
    spans = [(name, LIVE, c.position, c.position + c.count) for name, c in chunks]
    _DELETE_SPAN.run(connection, spans)
    append(connection, chunks)


def delete_spans(
    connection: Connection, name: str, origin: int, spans: Sequence[tuple[int, int]]
) -> None:
    """Deletes a channel's chunks of one origin that begin in any of these spans of positions."""
    _DELETE_SPAN.run(connection, [(name, origin, *span) for span in spans])


def list_chunks(database: Database, name: str) -> list[ChunkInfo]:
    """Returns descriptions of all a channel's chunks, in order of origin and position."""
    columns = [archive.c[key] for key in ("origin", "position", "count", "start", "end", "size")]
    query = select(*columns).where(archive.c.channel == name)
    with database.reading() as connection:
        rows = connection.execute(query.order_by(archive.c.origin, archive.c.position))
        return [ChunkInfo(*row) for row in rows]


def sizes(database: Database, name: str | None = None) -> Counter[str]:
    """Returns the bytes of chunks and checkpoints that one channel has, or each, by name."""
    of_chunks = select(archive.c.channel, func.sum(archive.c.size)).group_by(archive.c.channel)
    of_checkpoints = select(parts.c.channel, func.sum(func.length(checkpoints.c.data)))
    of_checkpoints = of_checkpoints.join(checkpoints).group_by(parts.c.channel)
    if name is not None:
        of_chunks = of_chunks.where(archive.c.channel == name)
        of_checkpoints = of_checkpoints.where(parts.c.channel == name)
    found: Counter[str] = Counter()
    with database.reading() as connection:
        for query in (of_chunks, of_checkpoints):
            found.update({channel: int(size) for channel, size in connection.execute(query)})
    return found


def read_chunks(
    database: Database, name: str, origin: int, position: int, limit: int = 16
) -> list[StoredChunk]:
    """Returns the chunk that contains a position and those after it, up to `limit` in all.

    The list is empty if no chunk contains the position.
    """
    of_origin = _of_origin(name, origin)
    first = select(func.max(archive.c.position)).where(of_origin, archive.c.position <= position)
    query = select(archive).where(of_origin, archive.c.position >= first.scalar_subquery())
    with database.reading() as connection:
        rows = connection.execute(query.order_by(archive.c.position).limit(limit))
        chunks = [from_row(StoredChunk, row) for row in rows]
    return chunks if chunks and position < chunks[0].position + chunks[0].count else []


def latest_chunks(
    database: Database, name: str, span: tuple[int, int], since: float
) -> list[StoredChunk]:
    """Returns the last chunks of a span of live positions, oldest first.

    They reach back to the first chunk that starts before the time `since`, or further if that
    leaves too few samples. Their number is limited.
    """
    query = select(archive).where(_of_origin(name, LIVE), archive.c.position < span[1])
    found: list[StoredChunk] = []
    with database.reading() as connection:
        newest_first = query.order_by(archive.c.position.desc()).limit(_MAX_LATEST_CHUNKS)
        with connection.execute(newest_first.execution_options(yield_per=8)) as rows:
            for chunk in (from_row(StoredChunk, row) for row in rows):
                if chunk.position + chunk.count <= span[0]:
                    break
                found.append(chunk)
                if chunk.start < since and sum(one.count for one in found) >= _MIN_LATEST_SAMPLES:
                    break
    return found[::-1]


def list_checkpoints(database: Database, part: str) -> list[CheckpointInfo]:
    columns = checkpoints.c.position, checkpoints.c.interval, func.length(checkpoints.c.data)
    query = select(*columns).where(checkpoints.c.part == part).order_by(checkpoints.c.position)
    with database.reading() as connection:
        return [CheckpointInfo(*row) for row in connection.execute(query)]


def read_checkpoint(database: Database, part: str, position: int) -> Checkpoint:
    """Returns a part's checkpoint at this position. Raises StorageError if there is none."""
    query = select(checkpoints).filter_by(part=part, position=position)
    with database.reading() as connection:
        return from_row(Checkpoint, connection.execute(query).one())


def delete_chunks(
    connection: Connection, name: str, origin: int, before: int | None = None
) -> None:
    """Deletes a channel's chunks of one origin: all, or those that end before a position."""
    query = delete(archive).where(_of_origin(name, origin))
    if before is not None:
        query = query.where(
            archive.c.position < before, archive.c.position + archive.c["count"] <= before
        )
    connection.execute(query)


def delete_checkpoints(connection: Connection, name: str, part: str, before: int) -> None:
    """Deletes a part's checkpoints before a position, and all of the channel's other parts."""
    earlier = select(parts.c.id).where(parts.c.channel == name, parts.c.id != part)
    own = (checkpoints.c.part == part) & (checkpoints.c.position < before)
    connection.execute(delete(checkpoints).where(own | checkpoints.c.part.in_(earlier)))


def _of_origin(name: str, origin: int) -> ColumnElement[Any]:
    return (archive.c.channel == name) & (archive.c.origin == origin)
