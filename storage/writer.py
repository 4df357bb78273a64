"""This module lets a process claim a shard's channels, and commit their changes together."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Row, func, select, update

from strainwatch.storage import (
    alerting,
    archive,
    corrections,
    events,
    fencing,
    history,
    holes,
    journal,
    outbox,
    shards,
    tables,
)
from strainwatch.storage.database import UPSERT_FACT, Database
from strainwatch.storage.errors import FencedError
from strainwatch.storage.queries import part_with_interval
from strainwatch.storage.rows import (
    ChannelChange,
    ClaimedChannel,
    JournalPosition,
    JournalUpdate,
    LateTotals,
    StoredEvent,
)
from strainwatch.storage.statements import Statement, as_json
from strainwatch.storage.tables import backlog, channels, checkpoints, parts

QUEUE_POSITION = "queue_position"  # the key of a fact

_CLAIM_CHANNEL = Statement.upsert(
    channels, columns=("name", "sort_order", "shard"), update=("sort_order", "shard")
)
_UPSERT_CHANNEL = Statement.upsert(
    channels,
    update=("topic", "part", "sequencer_state", "journal_token", "journal_number"),
    where="channels.shard = excluded.shard",
)
# Raw SQL has the stored names: `position` is `sequencer_state`, and `tally` is `counters`.
_UPDATE_CHANNEL = Statement(
    "UPDATE channels SET position = ?, journal_token = ?, journal_number = ? WHERE name = ?"
)
_UPSERT_PART = Statement.upsert(parts, update=("plan", "state", "counters", "summary", "ended"))
_UPDATE_PART = Statement("UPDATE parts SET state = ?, tally = ?, summary = ? WHERE id = ?")
_UPSERT_CHECKPOINT = Statement.upsert(checkpoints, update=("interval", "data"))
_INSERT_BLOCK = Statement.upsert(backlog, update=())
_DELETE_BLOCK = Statement("DELETE FROM backlog WHERE channel = ? AND number = ?")


def topics(database: Database, token: int | None = None) -> dict[str, str]:
    """Returns the first topic of each channel that was ever committed, by the channel's name.

    With `token`, it returns only that writer's.
    """
    query = select(channels.c.name, channels.c.topic).where(channels.c.topic.is_not(None))
    with database.reading() as connection:
        rows = connection.execute(query.where(fencing.owned_by(token)))
        return {row.name: row.topic for row in rows}


def topic_of(database: Database, name: str) -> str | None:
    """Returns a channel's first topic, or None if the channel was never committed."""
    with database.reading() as connection:
        topic: str | None = connection.scalar(select(channels.c.topic).filter_by(name=name))
    return topic


def claim(
    database: Database, sort_orders: Mapping[str, int], shard: int = 0, session: str | None = None
) -> tuple[int, list[ClaimedChannel]]:
    """Makes the caller a shard's only writer, and the owner of the channels in `sort_orders`.

    Returns the token that its commits must show, and each channel as it was last saved. After
    them come the shard's channels that are no longer in use, if the journal may have their samples.

    The shard's previous writer is fenced out, and so is that of any other that loses a channel.
    With `session`, it raises FencedError if a new split has replaced that session.
    """
    with database.writing() as connection:
        token = fencing.new_token(connection)
        own = update(tables.shards).filter_by(number=shard).values(token=token)
        found = connection.execute(own.returning(tables.shards.c.session)).first()
        if found is None or session not in (None, shards.session_name(database, found.session)):
            raise FencedError(fencing.TAKEN_OVER)
        in_use = select(channels.c.name, channels.c.shard).where(channels.c.sort_order.is_not(None))
        others = connection.execute(in_use.where(channels.c.shard != shard))
        owners = {owner for name, owner in others if name in sort_orders}
        fencing.fence_out(connection, tables.shards.c.number.in_(owners))
        connection.execute(update(channels).filter_by(shard=shard).values(sort_order=None))
        _CLAIM_CHANNEL.run(connection, [(*channel, shard) for channel in sort_orders.items()])
    # Reading has a transaction of its own, so that shards which start together need not queue.
    with fencing.fenced(database, token) as connection:
        is_needed = channels.c.sort_order.is_not(None) | channels.c.journal_token.is_not(None)
        owned = fencing.owned_by(token) & is_needed
        waiting: dict[str, dict[int, int]] = defaultdict(dict)
        sizes = select(backlog.c.channel, backlog.c.number, func.length(backlog.c.block))
        sizes = sizes.join(channels).where(owned).order_by(backlog.c.number)
        for name, number, size in connection.execute(sizes):
            waiting[name][number] = size
        part_events = events.for_resuming(connection, owned)
        stored = {row.name: row for row in connection.execute(select(channels).where(owned))}
        late = holes.late_totals(connection, owned)
        return token, [
            _load(connection, stored[name], waiting[name], part_events, late)
            for name in dict.fromkeys([*sort_orders, *stored])
        ]


def saved_channel(database: Database, name: str) -> ClaimedChannel:
    """Returns a stored channel as `claim` would, but without its backlog, and claims nothing."""
    with database.reading() as connection:
        if connection.dialect.name == "postgresql":  # SQLite's transactions are snapshots anyway
            connection.execution_options(isolation_level="REPEATABLE READ")
        row = connection.execute(select(channels).filter_by(name=name)).one()
        part_events = events.for_resuming(connection, channels.c.name == name)
        late = holes.late_totals(connection, channels.c.name == name)
        return _load(connection, row, {}, part_events, late)


def waiting_blocks(database: Database, name: str, numbers: Sequence[int]) -> dict[int, bytes]:
    """Returns a channel's backlog from the first of `numbers` to the last, in order."""
    query = select(backlog.c.number, backlog.c.block).where(
        backlog.c.channel == name, backlog.c.number.between(numbers[0], numbers[-1])
    )
    with database.reading() as connection:
        return {row.number: row.block for row in connection.execute(query.order_by("number"))}


def commit(
    database: Database,
    token: int,
    changes: Sequence[ChannelChange],
    targets: Sequence[str],
    same_plan: Container[str] = (),
    update: JournalUpdate | None = None,
) -> None:
    """Writes the changes and the update, all or none, and puts each new alert into the outboxes.

    Committing the same changes again is harmless, so a commit whose outcome is unknown is retried.
    The channels named in `same_plan` have the part and the plan of their last commit, which are not
    written again.
    """
    update = update or JournalUpdate()
    with fencing.fenced(database, token) as connection:
        journal.write(connection, token, update)
        shards.delete_handed_over(connection, update.handed_over)
        if update.queue_position:
            UPSERT_FACT.run(connection, [(QUEUE_POSITION, as_json(update.queue_position))])
        _write_whole(connection, token, [c for c in changes if c.name not in same_plan])
        _write_progress(connection, [c for c in changes if c.name in same_plan])
        for change in changes:
            if change.correction_effects:
                corrections.apply_effects(
                    connection, change.name, change.part.id, change.correction_effects
                )
        _write_record(connection, changes)
        if raised := [alert for c in changes for alert in c.alerts] + update.alerts:
            alerting.add(connection, raised)
            outbox.add(connection, raised, targets)
        _INSERT_BLOCK.run(connection, update.backlog_added)
        _DELETE_BLOCK.run(connection, update.backlog_removed)
        holes.add_late_blocks(connection, update.late_blocks)


def _write_whole(connection: Connection, token: int, changes: Sequence[ChannelChange]) -> None:
    """Writes the whole rows of the channels and their parts, which may be new."""
    if not changes:
        return
    shard = connection.scalar(select(tables.shards.c.number).filter_by(token=token))
    channel_rows = [
        (c.name, c.topic, c.sort_order, c.part.id, c.sequencer_state, shard, *_covered(c))
        for c in changes
    ]
    if _UPSERT_CHANNEL.run(connection, channel_rows) != len(changes):
        raise FencedError("another shard has just made a channel of the same name for its topic")
    rows = []
    for change in changes:
        part = change.part
        plan, counters, summary = map(as_json, (part.plan, part.counters, part.summary))
        rows.append(
            (part.id, change.name, part.started, plan, part.state, counters, summary, part.ended)
        )
    _UPSERT_PART.run(connection, rows)


def _write_progress(connection: Connection, changes: Sequence[ChannelChange]) -> None:
    """Writes only those columns of the channels and their parts that new samples change."""
    _UPDATE_CHANNEL.run(connection, [(c.sequencer_state, *_covered(c), c.name) for c in changes])
    changed_parts = (change.part for change in changes)
    rows = [(p.state, as_json(p.counters), as_json(p.summary), p.id) for p in changed_parts]
    _UPDATE_PART.run(connection, rows)


def _covered(change: ChannelChange) -> tuple[int | None, int | None]:
    return change.covers or (None, None)


def _write_record(connection: Connection, changes: Sequence[ChannelChange]) -> None:
    """Writes the changes' history rows, archive chunks, holes, checkpoints and events."""
    history.write(connection, [(c.part.id, row) for c in changes for row in c.intervals])
    archive.append(connection, [(c.name, chunk) for c in changes for chunk in c.chunks])
    archive.replace_with_merged(
        connection, [(c.name, chunk) for c in changes for chunk in c.merged_chunks]
    )
    holes.add(connection, [(c.name, hole) for c in changes for hole in c.holes])
    rows = [
        (c.part.id, one.position, one.interval, one.data) for c in changes for one in c.checkpoints
    ]
    _UPSERT_CHECKPOINT.run(connection, rows)
    events.write(connection, changes)


def _covered_by(channel: Row[Any]) -> JournalPosition | None:
    """Returns the last record of the journal that a row of `channels` covers, if it names one."""
    token, number = channel.journal_token, channel.journal_number
    return None if token is None else JournalPosition(token, number)


def _load(
    connection: Connection,
    channel: Row[Any],
    waiting: dict[int, int],
    part_events: Mapping[str, list[StoredEvent]],
    late: Mapping[str, LateTotals],
) -> ClaimedChannel:
    part, interval = part_with_interval(connection, channel.part)
    return ClaimedChannel(
        channel.name,
        channel.sort_order,
        channel.sequencer_state,
        part,
        interval,
        waiting,
        part_events[channel.part],
        _covered_by(channel),
        channel.topic or "",
        late.get(channel.name, LateTotals()),
    )
