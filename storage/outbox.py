"""This module keeps the outbox: the committed alerts that each target has yet to get.

An alert also stays in a target's outbox for as long as the target must be reminded of it.
"""

from collections.abc import Collection, Iterable

from sqlalchemy import (
    ColumnElement,
    Connection,
    Delete,
    Update,
    bindparam,
    delete,
    select,
    true,
    update,
)

from strainwatch.storage.database import Database
from strainwatch.storage.fencing import owned_by
from strainwatch.storage.queries import ALERTS
from strainwatch.storage.rows import Alert, DeliveryProgress, PendingDeliveries, from_row
from strainwatch.storage.statements import Statement
from strainwatch.storage.tables import alerts, channels, outbox, shards

_INSERT_DELIVERY = Statement.upsert(outbox, columns=("target", "alert"), update=())


def add(connection: Connection, raised: Iterable[Alert], targets: Collection[str]) -> None:
    """Puts each alert into every target's outbox, unless it is there already."""
    _INSERT_DELIVERY.run(connection, [(target, alert.id) for alert in raised for target in targets])


def pending_alerts(database: Database, target: str, token: int | None = None) -> list[Alert]:
    """Returns the alerts in a target's outbox, oldest first, including the paused ones.

    With `token`, it returns only those of that writer's channels.
    """
    query = ALERTS.join(outbox, outbox.c.alert == alerts.c.id)
    query = query.where(outbox.c.target == target, _of_writer(token))
    with database.reading() as connection:
        return [from_row(Alert, row) for row in connection.execute(query.order_by(alerts.c.number))]


def progress(database: Database, target: str) -> dict[str, DeliveryProgress]:
    """Returns how far the delivery of each alert in a target's outbox is, by the alert's id."""
    with database.reading() as connection:
        rows = connection.execute(select(outbox).where(outbox.c.target == target))
        return {row.alert: from_row(DeliveryProgress, row) for row in rows}


def deliveries(database: Database, token: int | None = None) -> list[PendingDeliveries]:
    """Returns a summary for each target that has unpaused alerts waiting, in order of name."""
    query = select(outbox, alerts.c.time).join(alerts).where(~outbox.c.paused, _of_writer(token))
    found: dict[str, PendingDeliveries] = {}
    with database.reading() as connection:
        for row in connection.execute(query.order_by(outbox.c.target, outbox.c.attempts)):
            before = found.get(row.target)
            waiting, oldest = (before.waiting, before.oldest) if before else (0, row.time)
            found[row.target] = PendingDeliveries(
                row.target, waiting + 1, min(oldest, row.time), row.attempts, row.error
            )
    return list(found.values())


def remove(database: Database, target: str, *done: Alert) -> None:
    """Removes alerts from a target's outbox."""
    _for_each(database, delete(outbox), target, done)


def update_progress(
    database: Database, target: str, chosen: Iterable[Alert], **values: object
) -> None:
    """Changes the rows of some alerts. The values are fields of `DeliveryProgress`."""
    _for_each(database, update(outbox).values(values), target, chosen)


def remove_other_targets(
    database: Database, token: int, targets: Collection[str]
) -> list[PendingDeliveries]:
    """Removes this writer's alerts from the outboxes of all but these targets.

    Returns what was still waiting for the others.
    """
    dropped = [pending for pending in deliveries(database, token) if pending.target not in targets]
    own = outbox.c.alert.in_(select(alerts.c.id).where(_of_writer(token)))
    with database.writing() as connection:
        connection.execute(delete(outbox).where(outbox.c.target.not_in(targets), own))
    return dropped


def _of_writer(token: int | None) -> ColumnElement[bool]:
    """Selects the alerts that a writer sends. Those about the whole service are shard 0's."""
    if token is None:
        return true()
    is_first_shard = select(shards.c.number).filter_by(token=token, number=0).exists()
    own = alerts.c.channel.in_(select(channels.c.name).where(owned_by(token)))
    return own | (alerts.c.part.is_(None) & is_first_shard)


def _for_each(
    database: Database, change: Delete | Update, target: str, chosen: Iterable[Alert]
) -> None:
    if rows := [{"alert_id": alert.id} for alert in chosen]:
        change = change.where(outbox.c.target == target, outbox.c.alert == bindparam("alert_id"))
        with database.writing() as connection:
            connection.execute(change, rows)
