"""This module reads and writes each part's events: its most damaging stretches of signal."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import ColumnElement, Connection, LargeBinary, case, func, literal, select

from strainwatch.storage.database import Database
from strainwatch.storage.rows import FIRST_FILL_POSITION, ChannelChange, StoredEvent, from_row
from strainwatch.storage.statements import Statement, as_json
from strainwatch.storage.tables import channels, events, parts

_UPSERT_EVENT = Statement.upsert(events, update=("count", "score", "rate", "data"))
_DELETE_EVENT = Statement("DELETE FROM events WHERE part = ? AND position = ?")
_COLUMNS_WITHOUT_DATA = events.c.position, events.c["count"], events.c.score, events.c.rate
_NO_DATA = literal(b"", LargeBinary)


def write(connection: Connection, changes: Sequence[ChannelChange]) -> None:
    """Deletes the events that the changes drop, and stores their new and changed events."""
    _DELETE_EVENT.run(
        connection, [(c.part.id, position) for c in changes for position in c.dropped_events]
    )
    rows = [
        (c.part.id, one.position, one.count, as_json(one.score), one.rate, one.data, one.place)
        for c in changes
        for one in c.events
    ]
    _UPSERT_EVENT.run(connection, rows)


def of_part(database: Database, part: str, *, data: bool) -> list[StoredEvent]:
    """Returns a part's events in order of position. Without `data`, their data is empty."""
    query = select(*_COLUMNS_WITHOUT_DATA, events.c.data if data else _NO_DATA, events.c.place)
    with database.reading() as connection:
        rows = connection.execute(query.where(events.c.part == part).order_by(events.c.position))
        return [StoredEvent(*row) for row in rows]


def containing(database: Database, name: str, position: int) -> tuple[str, StoredEvent] | None:
    """Returns the channel's event that contains this position, after its part's id."""
    own = events.c.part.in_(select(parts.c.id).where(parts.c.channel == name))
    stop = events.c.position + events.c["count"]
    query = select(events).where(own, events.c.position <= position, position < stop)
    with database.reading() as connection:
        row = connection.execute(query).first()
    return (row.part, from_row(StoredEvent, row)) if row else None


def for_resuming(
    connection: Connection, which: ColumnElement[bool]
) -> dict[str, list[StoredEvent]]:
    """Returns the events of the present parts of the channels `which`, by the parts' ids.

    Only each part's last live event has its data. The scores are all that a writer needs of the
    others.
    """
    other = events.alias()
    last = select(func.max(other.c.position)).where(other.c.part == events.c.part)
    last = last.where(other.c.position < FIRST_FILL_POSITION)
    data = case((events.c.position == last.scalar_subquery(), events.c.data), else_=_NO_DATA)
    query = select(events.c.part, *_COLUMNS_WITHOUT_DATA, data, events.c.place).where(which)
    found: dict[str, list[StoredEvent]] = defaultdict(list)
    for row in connection.execute(query.join(channels, channels.c.part == events.c.part)):
        found[row[0]].append(StoredEvent(*row[1:]))
    return found
