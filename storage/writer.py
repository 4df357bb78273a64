"""The writer's side: claiming channels, and committing their changes together."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, Row, func, select, update

from strainwatch.storage import alerting, archive, corrections, events, fencing, shards, tables
from strainwatch.storage.database import Database, upsert
from strainwatch.storage.errors import FencedError
from strainwatch.storage.queries import part_with_interval
from strainwatch.storage.records import Change, Claim, Event
from strainwatch.storage.statements import Statement, as_json
from strainwatch.storage.tables import backlog, channels, checkpoints, history, outbox, parts

_CHANNEL = Statement.upsert(
    channels, update=("topic", "part", "position"), only="channels.shard = excluded.shard"
)
_POSITION = Statement("UPDATE channels SET position = ? WHERE name = ?")
_PART = Statement.upsert(parts, update=("plan", "state", "tally", "summary", "ended"))
_PROGRESS = Statement("UPDATE parts SET state = ?, tally = ?, summary = ? WHERE id = ?")
_INTERVAL = Statement.upsert(history, update=("start", "end", "totals", "matrix"))
_CHECKPOINT = Statement.upsert(checkpoints, update=("interval", "data"))
_STORE = Statement.upsert(backlog, update=())
_RELEASE = Statement("DELETE FROM backlog WHERE channel = ? AND number = ?")


def topics(database: Database, token: int | None = None) -> dict[str, str]:
    """The first topic of every channel that was ever committed, or of one writer's, by name."""
    query = select(channels.c.name, channels.c.topic).where(channels.c.topic.is_not(None))
    with database.reading() as connection:
        rows = connection.execute(query.where(fencing.owned_by(token)))
        return {row.name: row.topic for row in rows}


def topic_of(database: Database, name: str) -> str | None:
    with database.reading() as connection:
        topic: str | None = connection.scalar(select(channels.c.topic).filter_by(name=name))
    return topic


def claim(
    database: Database, ranks: Mapping[str, int], shard: int = 0, session: str | None = None
) -> tuple[int, list[Claim]]:
    """Become a shard's only writer, with these channels. Gives the token that commits must show.

    With `session`, it fails if the channels have been split anew since that was the shard's.
    """
    with database.writing() as connection:
        token = fencing.new_token(connection)
        own = update(tables.shards).filter_by(number=shard).values(token=token)
        found = connection.execute(own.returning(tables.shards.c.session)).first()
        if found is None or session not in (None, shards.session_name(database, found.session)):
            raise FencedError(fencing.TAKEN_OVER)
        in_use = select(channels.c.name, channels.c.shard).where(channels.c.rank.is_not(None))
        others = connection.execute(in_use.where(channels.c.shard != shard))
        owners = {owner for name, owner in others if name in ranks}
        fencing.shut_out(connection, tables.shards.c.number.in_(owners))
        connection.execute(update(channels).filter_by(shard=shard).values(rank=None))
        rows = [{"name": name, "rank": rank, "shard": shard} for name, rank in ranks.items()]
        upsert(connection, channels, rows, update=("rank", "shard"))
    # Apart, so that the shards can read at the same time.
    with fencing.fenced(database, token) as connection:
        owned = fencing.owned_by(token) & channels.c.rank.is_not(None)
        waiting: dict[str, dict[int, int]] = defaultdict(dict)
        sizes = select(backlog.c.channel, backlog.c.number, func.length(backlog.c.block))
        sizes = sizes.join(channels).where(owned).order_by(backlog.c.number)
        for name, number, size in connection.execute(sizes):
            waiting[name][number] = size
        kept = events.to_go_on_with(connection, owned)
        stored = {row.name: row for row in connection.execute(select(channels).where(owned))}
        return token, [
            _load(connection, stored[name], waiting[name], kept[stored[name].part])
            for name in ranks
        ]


def waiting_blocks(database: Database, name: str, numbers: Sequence[int]) -> dict[int, bytes]:
    """A run of a channel's backlog, by the blocks' numbers in rising order."""
    query = select(backlog.c.number, backlog.c.block).where(
        backlog.c.channel == name, backlog.c.number.between(numbers[0], numbers[-1])
    )
    with database.reading() as connection:
        return {row.number: row.block for row in connection.execute(query.order_by("number"))}


def commit(
    database: Database,
    token: int,
    changes: Sequence[Change],
    targets: Sequence[str],
    settled: Container[str] = (),
    handed_over: Sequence[int] = (),
) -> None:
    """Write all the changes or none, and owe each new alert to every target.

    Committing the same changes again is harmless, so a commit whose outcome is unknown is retried.
    The `settled` channels have the part and the plan of their last commit, which are not rewritten.
    The messages with the numbers `handed_over` have gone into these changes, and are dropped.
    """
    if not (changes or handed_over):
        return
    with fencing.fenced(database, token) as connection:
        shards.drop_messages(connection, handed_over)
        _write_whole(connection, token, [c for c in changes if c.name not in settled])
        _write_progress(connection, [c for c in changes if c.name in settled])
        for change in changes:
            if change.rewrite:
                corrections.take_back(connection, change.name, change.part.id, change.rewrite)
        _write_record(connection, changes)
        if raised := [alert for c in changes for alert in c.alerts]:
            alerting.add(connection, raised)
            owed = [{"target": target, "alert": alert.id} for alert in raised for target in targets]
            upsert(connection, outbox, owed, update=())
        _STORE.run(connection, [(c.name, *row) for c in changes for row in c.stored.items()])
        _RELEASE.run(connection, [(c.name, number) for c in changes for number in c.released])


def _write_whole(connection: Connection, token: int, changes: Sequence[Change]) -> None:
    if not changes:
        return
    shard = connection.scalar(select(tables.shards.c.number).filter_by(token=token))
    named = [(c.name, c.topic, c.rank, c.part.id, c.position, shard) for c in changes]
    if _CHANNEL.run(connection, named) != len(changes):
        raise FencedError("another shard has just made a channel of the same name for its topic")
    rows = []
    for change in changes:
        part = change.part
        plan, tally, summary = map(as_json, (part.plan, part.tally, part.summary))
        rows.append(
            (part.id, change.name, part.started, plan, part.state, tally, summary, part.ended)
        )
    _PART.run(connection, rows)


def _write_progress(connection: Connection, changes: Sequence[Change]) -> None:
    _POSITION.run(connection, [(c.position, c.name) for c in changes])
    moved = (change.part for change in changes)
    _PROGRESS.run(
        connection, [(p.state, as_json(p.tally), as_json(p.summary), p.id) for p in moved]
    )


def _write_record(connection: Connection, changes: Sequence[Change]) -> None:
    intervals = [
        (c.part.id, row.number, row.start, row.end, as_json(row.totals), row.matrix)
        for c in changes
        for row in c.intervals
    ]
    _INTERVAL.run(connection, intervals)
    archive.append(connection, [(c.name, piece) for c in changes for piece in c.pieces])
    archive.join(connection, [(c.name, piece) for c in changes for piece in c.joined])
    marks = [(c.part.id, m.position, m.interval, m.data) for c in changes for m in c.checkpoints]
    _CHECKPOINT.run(connection, marks)
    events.write(connection, changes)


def _load(
    connection: Connection, channel: Row[Any], waiting: dict[int, int], kept: list[Event]
) -> Claim:
    part, interval = part_with_interval(connection, channel.part)
    return Claim(channel.name, channel.rank, channel.position, part, interval, waiting, kept)
