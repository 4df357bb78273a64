"""The first tables. Databases exist that were made by this file, so it must never change."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def _required(name: str, type_: Any) -> sa.Column[Any]:
    return sa.Column(name, type_, nullable=False)


def _reference(table: str, name: str, target: str) -> sa.Column[Any]:
    return sa.Column(
        name, sa.Text, sa.ForeignKey(target, name=f"fk_{table}_{name}"), nullable=False
    )


def upgrade() -> None:
    op.create_table(
        "facts",
        _required("key", sa.Text),
        _required("value", sa.JSON),
        sa.PrimaryKeyConstraint("key", name="pk_facts"),
    )
    writer = op.create_table(
        "writer",
        sa.Column("token", sa.BigInteger, autoincrement=False),
        sa.PrimaryKeyConstraint("token", name="pk_writer"),
    )
    op.bulk_insert(writer, [{"token": 0}])
    op.create_table(
        "channels",
        _required("name", sa.Text),
        sa.Column("topic", sa.Text),
        sa.Column("rank", sa.Integer),
        sa.Column("part", sa.Text),
        sa.Column("position", sa.LargeBinary),
        sa.PrimaryKeyConstraint("name", name="pk_channels"),
    )
    op.create_table(
        "parts",
        _required("id", sa.Text),
        _reference("parts", "channel", "channels.name"),
        _required("started", sa.Double),
        _required("plan", sa.JSON),
        _required("state", sa.LargeBinary),
        _required("tally", sa.JSON),
        _required("summary", sa.JSON),
        sa.Column("ended", sa.Double),
        sa.PrimaryKeyConstraint("id", name="pk_parts"),
    )
    op.create_table(
        "history",
        _reference("history", "part", "parts.id"),
        _required("number", sa.BigInteger),
        _required("start", sa.Double),
        _required("end", sa.Double),
        _required("totals", sa.JSON),
        _required("matrix", sa.LargeBinary),
        sa.PrimaryKeyConstraint("part", "number", name="pk_history"),
    )
    op.create_table(
        "archive",
        _required("channel", sa.Text),
        sa.Column("tape", sa.Integer, autoincrement=False),
        _required("position", sa.BigInteger),
        _required("count", sa.BigInteger),
        _required("start", sa.Double),
        _required("end", sa.Double),
        _required("size", sa.Integer),
        _required("data", sa.LargeBinary),
        sa.PrimaryKeyConstraint("channel", "tape", "position", name="pk_archive"),
    )
    facts = ["channel", "tape", "position", "count", "start", "end", "size"]
    op.create_index("ix_archive_facts", "archive", facts)
    op.create_table(
        "checkpoints",
        _reference("checkpoints", "part", "parts.id"),
        _required("position", sa.BigInteger),
        _required("interval", sa.BigInteger),
        _required("data", sa.LargeBinary),
        sa.PrimaryKeyConstraint("part", "position", name="pk_checkpoints"),
    )
    op.create_table(
        "corrections",
        _required("number", sa.Integer),
        sa.Column("channel", sa.Text),
        _required("kind", sa.Text),
        _required("reason", sa.Text),
        _required("arguments", sa.JSON),
        _required("time", sa.Double),
        _required("state", sa.Text),
        _required("outcome", sa.JSON),
        sa.PrimaryKeyConstraint("number", name="pk_corrections"),
    )
    op.create_index("ix_corrections_state", "corrections", ["state"])
    op.create_table(
        "backlog",
        _reference("backlog", "channel", "channels.name"),
        _required("number", sa.BigInteger),
        _required("block", sa.LargeBinary),
        sa.PrimaryKeyConstraint("channel", "number", name="pk_backlog"),
    )
    op.create_table(
        "alerts",
        _required("number", sa.Integer),
        _required("id", sa.Text),
        _reference("alerts", "part", "parts.id"),
        _required("channel", sa.Text),
        _required("kind", sa.Text),
        _required("level", sa.Text),
        _required("time", sa.Double),
        _required("message", sa.Text),
        _required("details", sa.JSON),
        sa.Column("withdrawn", sa.Double),
        sa.PrimaryKeyConstraint("number", name="pk_alerts"),
        sa.UniqueConstraint("id", name="uq_alerts_id"),
    )
    op.create_index("ix_alerts_channel", "alerts", ["channel"])
    op.create_table(
        "outbox",
        _required("target", sa.Text),
        _reference("outbox", "alert", "alerts.id"),
        sa.PrimaryKeyConstraint("target", "alert", name="pk_outbox"),
    )
