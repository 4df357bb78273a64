"""This module stores the holes in each channel's stream, and the late blocks that fill them."""

from collections.abc import Sequence
from dataclasses import astuple

from sqlalchemy import ColumnElement, Connection, delete, func, select

from strainwatch.storage import archive
from strainwatch.storage.database import Database
from strainwatch.storage.rows import (
    FILLS,
    Hole,
    HoleChanges,
    LateBlockInfo,
    LateTotals,
    from_row,
)
from strainwatch.storage.statements import Statement
from strainwatch.storage.tables import channels, events, holes, late_blocks

MAX_OPEN_HOLES = 20_000  # of one channel
_INSERT_HOLE = Statement.upsert(holes, update=())
_DELETE_HOLE = Statement("DELETE FROM holes WHERE channel = ? AND position = ? AND sort_order = ?")
_INSERT_LATE_BLOCK = Statement.upsert(late_blocks, update=())


def add(connection: Connection, new: Sequence[tuple[str, Hole]]) -> None:
    """Stores the holes that are not stored yet. Each comes with its channel's name."""
    _INSERT_HOLE.run(connection, [(name, *astuple(hole)) for name, hole in new])


def of_channel(database: Database, name: str, *, filled_from: int | None = None) -> list[Hole]:
    """Returns a channel's holes in order: all, or the filled ones from a position on."""
    query = select(holes).filter_by(channel=name).order_by(holes.c.position, holes.c.sort_order)
    if filled_from is not None:
        query = query.where(holes.c.position >= filled_from, holes.c.archived_at.is_not(None))
    with database.reading() as connection:
        return [from_row(Hole, row) for row in connection.execute(query)]


def apply(connection: Connection, name: str, part: str, changes: HoleChanges) -> None:
    """Stores what a recomputation has made of a channel's holes."""
    _DELETE_HOLE.run(connection, [(name, *key) for key in changes.removed])
    add(connection, [(name, hole) for hole in changes.added])
    archive.delete_spans(connection, name, FILLS, changes.emptied)
    for start, stop in changes.emptied:
        within = events.c.position >= start, events.c.position < stop
        connection.execute(delete(events).where(events.c.part == part, *within))
    taken = late_blocks.c.channel == name, late_blocks.c.number < changes.late_blocks_before
    connection.execute(delete(late_blocks).where(*taken))


def delete_fills_before(connection: Connection, name: str, position: int) -> None:
    """Deletes the filled holes before a position, with their samples."""
    old = holes.c.channel == name, holes.c.position < position, holes.c.archived_at.is_not(None)
    spans = select(holes.c.archived_at, holes.c.archived_at + holes.c["count"]).where(*old)
    archive.delete_spans(connection, name, FILLS, [(a, b) for a, b in connection.execute(spans)])
    connection.execute(delete(holes).where(*old))


def oldest_to_keep(database: Database, name: str) -> int | None:
    """Returns the position before which a channel has too many open holes, if it has."""
    query = select(holes.c.position).filter_by(channel=name, archived_at=None)
    query = query.order_by(holes.c.position.desc()).offset(MAX_OPEN_HOLES).limit(1)
    with database.reading() as connection:
        position: int | None = connection.scalar(query)
    return position


def delete_open_before(connection: Connection, name: str, position: int) -> None:
    old = delete(holes).filter_by(channel=name, archived_at=None)
    connection.execute(old.where(holes.c.position < position))


def add_late_blocks(
    connection: Connection, rows: Sequence[tuple[str, LateBlockInfo, bytes]]
) -> None:
    """Stores blocks, each after its channel's name and its description."""
    _INSERT_LATE_BLOCK.run(connection, [(name, *info, data) for name, info, data in rows])


def late_totals(connection: Connection, which: ColumnElement[bool]) -> dict[str, LateTotals]:
    """Returns what waits for each of the channels `which`, by name."""
    sums = (
        func.count(),
        func.sum(late_blocks.c["count"]),
        func.sum(func.length(late_blocks.c.block)),
    )
    query = select(late_blocks.c.channel, func.max(late_blocks.c.number) + 1, *sums)
    rows = connection.execute(query.join(channels).where(which).group_by(late_blocks.c.channel))
    return {name: LateTotals(*map(int, totals)) for name, *totals in rows}


def list_late_blocks(database: Database, name: str, before: int) -> list[LateBlockInfo]:
    """Returns descriptions of a channel's late blocks with a number below `before`, in order."""
    query = select(*(late_blocks.c[key] for key in LateBlockInfo._fields))
    query = query.where(late_blocks.c.channel == name, late_blocks.c.number < before)
    with database.reading() as connection:
        return [LateBlockInfo(*row) for row in connection.execute(query.order_by("number"))]


def read_late_blocks(database: Database, name: str, numbers: Sequence[int]) -> dict[int, bytes]:
    query = select(late_blocks.c.number, late_blocks.c.block).filter_by(channel=name)
    with database.reading() as connection:
        rows = connection.execute(query.where(late_blocks.c.number.in_(numbers)))
        return {row.number: row.block for row in rows}
