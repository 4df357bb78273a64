"""This module stores the queue of corrections, which is also their log.

Any process can queue a correction. Only the writer that owns the channel applies it.
"""

import time

from sqlalchemy import Connection, delete, func, insert, select, update

from strainwatch.storage import archive, holes
from strainwatch.storage.database import Database
from strainwatch.storage.rows import Correction, CorrectionEffects, CorrectionState, Json, from_row
from strainwatch.storage.tables import (
    alerts,
    channels,
    checkpoints,
    corrections,
    events,
    history,
    outbox,
    parts,
)


def add(
    connection: Connection,
    name: str | None,
    kind: str,
    reason: str,
    arguments: Json,
    state: CorrectionState = "queued",
) -> int:
    """Stores a correction and returns its number. `name` is None for the whole database."""
    row = {"channel": name, "kind": kind, "reason": reason, "arguments": arguments}
    row |= {"time": time.time(), "state": state, "outcome": {}}  # type: ignore[dict-item]
    number: int = connection.execute(
        insert(corrections).values(row).returning(corrections.c.number)
    ).scalar_one()
    return number


def update_row(connection: Connection, number: int, **values: object) -> None:
    """Changes some columns of a correction's row. The values are fields of `Correction`."""
    connection.execute(update(corrections).where(corrections.c.number == number).values(values))


def refuse(connection: Connection, number: int, name: str, cause: str) -> None:
    """Marks a correction as refused, and deletes any samples that were uploaded with it."""
    update_row(connection, number, state="refused", outcome={"message": cause})
    archive.delete_chunks(connection, name, origin=number)


def find(database: Database, number: int) -> Correction | None:
    with database.reading() as connection:
        row = connection.execute(select(corrections).filter_by(number=number)).first()
    return from_row(Correction, row) if row else None


def unfinished(database: Database, shard: int | None = None) -> list[Correction]:
    """Returns the corrections that are uploading or queued, oldest first.

    With `shard`, it returns only that shard's. Those of unknown channels belong to shard 0.
    """
    query = select(corrections).where(corrections.c.state.in_(["uploading", "queued"]))
    if shard is not None:
        owner = select(channels.c.shard).where(channels.c.name == corrections.c.channel)
        query = query.where(func.coalesce(owner.scalar_subquery(), 0) == shard)
    with database.reading() as connection:
        return [from_row(Correction, row) for row in connection.execute(query.order_by("number"))]


def latest(database: Database, name: str | None, limit: int) -> list[Correction]:
    """Returns the latest corrections of one channel or of all, oldest first.

    A correction of the whole database, such as a restore, is in every channel's log.
    """
    query = select(corrections).order_by(corrections.c.number.desc()).limit(limit)
    if name is not None:
        query = query.where((corrections.c.channel == name) | corrections.c.channel.is_(None))
    with database.reading() as connection:
        return [from_row(Correction, row) for row in connection.execute(query)][::-1]


def apply_effects(connection: Connection, name: str, part: str, effects: CorrectionEffects) -> None:
    """Removes what a correction has made obsolete, and logs the correction as applied.

    The commit then writes the recomputed history, checkpoints and events, in the same transaction.
    """
    run = connection.execute
    run(delete(history).where(history.c.part == part, history.c.number >= effects.from_interval))
    outdated = delete(checkpoints).where(checkpoints.c.part == part)
    if effects.after_position is not None:
        is_crowded = checkpoints.c.position.in_(effects.crowded_checkpoints)
        outdated = outdated.where((checkpoints.c.position > effects.after_position) | is_crowded)
    run(outdated)
    run(update(alerts).where(alerts.c.id.in_(effects.withdrawn)).values(withdrawn=effects.time))
    run(delete(outbox).where(outbox.c.alert.in_(effects.withdrawn)))
    if effects.retired:
        run(update(parts).where(parts.c.id == effects.retired).values(ended=effects.time))
    if effects.dropped:
        run(update(alerts).where(alerts.c.part == effects.dropped).values(part=part))
        for table in (history, checkpoints, events):
            run(delete(table).where(table.c.part == effects.dropped))
        run(delete(parts).where(parts.c.id == effects.dropped))
    if effects.undone:
        update_row(connection, effects.undone, state="undone")
        archive.delete_chunks(connection, name, origin=effects.undone)
    holes.apply(connection, name, part, effects.holes)
    for number, count in effects.imported.items():
        archive.delete_spans(connection, name, number, [(count, archive.BEYOND_ALL)])
    for number, outcome in effects.outcomes.items():
        update_row(connection, number, state="applied", outcome=outcome)
