"""Alerts that are committed, but that a target has not taken yet."""

from sqlalchemy import delete, select

from strainwatch.storage.database import Database
from strainwatch.storage.records import Alert, from_row
from strainwatch.storage.tables import alerts, outbox


def owed(database: Database, target: str) -> list[Alert]:
    """Oldest first."""
    query = select(alerts).join(outbox).where(outbox.c.target == target).order_by(alerts.c.number)
    with database.reading() as connection:
        return [from_row(Alert, row) for row in connection.execute(query)]


def settle(database: Database, target: str, alert: Alert) -> None:
    with database.writing() as connection:
        connection.execute(
            delete(outbox).where(outbox.c.target == target, outbox.c.alert == alert.id)
        )
