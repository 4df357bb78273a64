"""The reader's side: what is committed about channels, their history and their alerts."""

from sqlalchemy import select

from strainwatch.storage.database import Database
from strainwatch.storage.records import Alert, Interval, Json, Part, from_row
from strainwatch.storage.tables import alerts, channels, history, parts


def summaries(database: Database, name: str | None = None) -> list[Json]:
    """The summary of each configured channel's present part, in the configuration's order."""
    query = (
        select(parts.c.summary)
        .join(channels, channels.c.part == parts.c.id)
        .where(channels.c.rank.is_not(None))
        .order_by(channels.c.rank)
    )
    if name is not None:
        query = query.where(channels.c.name == name)
    with database.reading() as connection:
        return list(connection.scalars(query))


def parts_of(database: Database, name: str) -> list[Part]:
    """Every part that the channel has watched, oldest first."""
    query = select(parts).where(parts.c.channel == name)
    query = query.order_by(parts.c.ended.is_(None), parts.c.started)
    with database.reading() as connection:
        return [from_row(Part, row) for row in connection.execute(query)]


def latest_intervals(
    database: Database, name: str, limit: int, part: str | None = None
) -> list[Interval]:
    """The history of one of a channel's parts, by default the present one, oldest first."""
    present = select(channels.c.part).where(channels.c.name == name).scalar_subquery()
    query = select(history).join(parts).where(parts.c.channel == name)
    query = query.where(parts.c.id == (part or present))
    query = query.order_by(history.c.number.desc()).limit(limit)
    with database.reading() as connection:
        return [from_row(Interval, row) for row in connection.execute(query)][::-1]


def latest_alerts(
    database: Database, name: str | None, limit: int, *, withdrawn: bool = False
) -> list[Alert]:
    """Oldest first. Those that are withdrawn come only when asked for."""
    query = select(alerts).order_by(alerts.c.number.desc()).limit(limit)
    if name is not None:
        query = query.where(alerts.c.channel == name)
    if not withdrawn:
        query = query.where(alerts.c.withdrawn.is_(None))
    with database.reading() as connection:
        return [from_row(Alert, row) for row in connection.execute(query)][::-1]


def standing_alerts(database: Database, part: str, kind: str) -> list[Alert]:
    query = select(alerts).where(
        alerts.c.part == part, alerts.c.kind == kind, alerts.c.withdrawn.is_(None)
    )
    with database.reading() as connection:
        return [from_row(Alert, row) for row in connection.execute(query.order_by("number"))]
