"""Open alerts, silences, and how each delivery stands. Once released, this must never change."""

from collections import defaultdict

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column("alerts", sa.Column("acknowledged", sa.Double))
    op.add_column("alerts", sa.Column("cleared", sa.Double))
    op.create_index("ix_alerts_cleared", "alerts", ["cleared", "kind"])
    op.add_column("outbox", sa.Column("attempts", sa.Integer, nullable=False, server_default="0"))
    op.add_column("outbox", sa.Column("error", sa.Text))
    op.add_column("outbox", sa.Column("due", sa.Double))
    op.add_column("outbox", sa.Column("sent", sa.Double))
    op.add_column(
        "outbox", sa.Column("resting", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.create_table(
        "silences",
        sa.Column("channel", sa.Text, nullable=False),
        sa.Column("until", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("channel", name="pk_silences"),
    )
    _close_what_has_cleared()


def _close_what_has_cleared() -> None:
    names = "number", "channel", "kind", "level", "time", "cleared"
    alerts = sa.table("alerts", *map(sa.column, names), sa.column("details", sa.JSON))
    connection, closed = op.get_bind(), []
    standing = defaultdict(list)
    for row in connection.execute(sa.select(alerts).order_by(alerts.c.number)):
        key = row.channel, row.kind, row.details.get("fault"), row.details.get("withdraws")
        standing[key].append(row.number)
        if row.level == "cleared":
            closed += [{"which": number, "at": row.time} for number in standing.pop(key)]
    if closed:
        close = sa.update(alerts).where(alerts.c.number == sa.bindparam("which"))
        connection.execute(close.values(cleared=sa.bindparam("at")), closed)
