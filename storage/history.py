"""Reading and replacing rows of a part's history, to thin it."""

from collections.abc import Sequence

from sqlalchemy import Connection, delete, select

from strainwatch.storage.database import Database, upsert
from strainwatch.storage.records import Interval, from_row
from strainwatch.storage.tables import history


def numbers(database: Database, part: str) -> list[int]:
    query = select(history.c.number).filter_by(part=part).order_by(history.c.number)
    with database.reading() as connection:
        return list(connection.scalars(query))


def between(database: Database, part: str, first: int, last: int) -> list[Interval]:
    query = select(history).filter_by(part=part).where(history.c.number.between(first, last))
    with database.reading() as connection:
        return [from_row(Interval, row) for row in connection.execute(query.order_by("number"))]


def replace(connection: Connection, part: str, merged: Sequence[tuple[int, Interval]]) -> None:
    """Each interval takes the place of the rows from the given number up to its own."""
    for first, interval in merged:
        covered = history.c.number.between(first, interval.number)
        connection.execute(delete(history).filter_by(part=part).where(covered))
    upsert(connection, history, [vars(row) | {"part": part} for _, row in merged], update=())
