"""These tests check the schema, commits and fencing, on SQLite and on PostgreSQL."""

from dataclasses import replace

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import text

from strainwatch.storage import fencing, journal, outbox, queries, writer
from strainwatch.storage.database import VERSION_TABLE, Database
from strainwatch.storage.errors import FencedError, StorageError
from strainwatch.storage.rows import (
    Alert,
    ChannelChange,
    Interval,
    JournalPosition,
    JournalUpdate,
    Part,
)
from strainwatch.storage.tables import metadata
from support.engine import intervals_of

pytestmark = pytest.mark.parametrize("storage_url", ["sqlite", "postgresql"], indirect=True)

TEXT = "'); DROP TABLE parts; -- <b>µε</b>"


def claim_all(database, *names):
    return writer.claim(database, {name: order for order, name in enumerate(names)})


def change_of(claim, samples=1):
    part = Part(f"part-{claim.name}", 1.5, {"kt": 2.0}, b"\0state", {}, {"samples": samples})
    return ChannelChange(
        claim.name,
        claim.sort_order,
        "topic",
        b"position",
        part,
        intervals=[Interval(0, 1.0, 2.0, {"samples": samples}, b"matrix")],
        alerts=[Alert(f"{claim.name}{samples}", part.id, claim.name, "k", "l", 3.0, TEXT, {})],
    )


def update_of(number, **more):
    """Returns a record of the journal, and two blocks for the backlog of channel `a`."""
    added = [("a", 2 * number, b"a"), ("a", 2 * number + 1, b"bc")]
    return JournalUpdate(number, b"record %d" % number, backlog_added=added, **more)


def records(database, token):
    return list(journal.records_after(database, JournalPosition(token, 0)))


def test_the_migrations_build_exactly_the_tables(database):
    with database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, metadata) == []


def test_what_is_committed_comes_back_after_reopening(database, storage_url):
    token, (claim,) = claim_all(database, "a")
    change = replace(change_of(claim), covers=JournalPosition(token, 1))
    writer.commit(database, token, [change], ["hook"], update=update_of(1))
    reopened = Database(storage_url)
    _, (again,) = claim_all(reopened, "a")
    assert reopened.identity == database.identity
    assert (again.sequencer_state, again.part) == (b"position", change.part)
    assert (again.interval, again.backlog) == (change.intervals[0], {2: 1, 3: 2})
    assert writer.waiting_blocks(reopened, "a", [2, 3]) == {2: b"a", 3: b"bc"}
    assert (again.covers, records(reopened, token)) == ((token, 1), [(1, b"record 1")])
    assert (
        queries.latest_alerts(reopened, "a", 9)
        == outbox.pending_alerts(reopened, "hook")
        == change.alerts
    )
    reopened.close()


def test_a_repeated_commit_changes_nothing(database):
    token, (claim,) = claim_all(database, "a")
    writer.commit(database, token, [change_of(claim)], ["hook"], update=update_of(1))
    update = update_of(2, backlog_removed=[("a", 2), ("a", 3)], obsolete_up_to=1)
    for _ in range(2):
        writer.commit(database, token, [change_of(claim, 2)], ["hook"], update=update)
    assert records(database, token) == [(2, b"record 2")]
    assert [alert.id for alert in outbox.pending_alerts(database, "hook")] == ["a1", "a2"]
    assert [row.totals for row in intervals_of(database, "a")] == [{"samples": 2}]
    assert list(claim_all(database, "a")[1][0].backlog) == [4, 5]


def test_a_channel_with_the_same_plan_stores_all_but_the_plan(database):
    token, claims = claim_all(database, "a", "b")
    writer.commit(database, token, [change_of(claim) for claim in claims], [])
    changes = [
        replace(
            c,
            sequencer_state=b"on",
            part=replace(c.part, plan={}, state=b"new", counters={"a": TEXT}),
        )
        for c in (change_of(claim, 2) for claim in claims)
    ]
    writer.commit(database, token, changes, [], same_plan={"a"})
    a, b = claim_all(database, "a", "b")[1]
    assert (a.sequencer_state, a.part) == (b"on", replace(changes[0].part, plan={"kt": 2.0}))
    assert (b.sequencer_state, b.part) == (b"on", changes[1].part)


def test_a_stale_owner_commits_nothing_for_any_channel(database):
    token, claims = claim_all(database, "a", "b")
    writer.commit(database, token, [change_of(claim) for claim in claims], [])
    fencing.check_token(database, token)
    claim_all(database, "b")
    with pytest.raises(FencedError):
        writer.commit(database, token, [change_of(claim, 2) for claim in claims], [])
    with pytest.raises(FencedError):
        writer.commit(database, token, [], [], update=update_of(1))
    with pytest.raises(FencedError):
        fencing.check_token(database, token)
    assert [claim.part.summary for claim in claim_all(database, "a", "b")[1]] == [
        {"samples": 1}
    ] * 2


def test_a_commit_that_fails_late_leaves_nothing(database):
    token, (claim,) = claim_all(database, "a")
    update = JournalUpdate(1, b"record", backlog_added=[("a", 1, None)])
    with pytest.raises(StorageError):
        writer.commit(database, token, [change_of(claim)], ["hook"], update=update)
    assert records(database, token) == []
    assert queries.summaries(database) == queries.latest_alerts(database, None, 9) == []


def test_each_target_has_its_own_outbox(database):
    token, (claim,) = claim_all(database, "a")
    change = change_of(claim)
    writer.commit(database, token, [change], ["hook", "log"])
    outbox.remove(database, "log", change.alerts[0])
    assert (outbox.pending_alerts(database, "log"), outbox.pending_alerts(database, "hook")) == (
        [],
        change.alerts,
    )


def test_a_channel_that_leaves_the_configuration_is_hidden_and_kept(database):
    token, claims = claim_all(database, "a", "b")
    writer.commit(database, token, [change_of(claims[0], 1), change_of(claims[1], 2)], [])
    claim_all(database, "b")
    assert queries.summaries(database) == [{"samples": 2}]
    claim_all(database, "b", "a")
    assert queries.summaries(database) == [{"samples": 2}, {"samples": 1}]


def test_every_stored_field_of_an_alert_comes_back(database):
    token, (claim,) = claim_all(database, "a")
    change = change_of(claim)
    alert = replace(change.alerts[0], details={"a": [TEXT]}, withdrawn=4.0, acknowledged=5.0)
    writer.commit(database, token, [replace(change, alerts=[alert])], [])
    assert queries.alerts_by_id(database, [alert.id]) == [alert]


@pytest.mark.parametrize("value", [TEXT, "0123", {"a": [1.5, None]}])
def test_a_fact_can_be_overwritten(database, value):
    database.write_fact("key", "before")
    database.write_fact("key", value)
    assert database.read_fact("key") == value


def test_a_database_from_a_newer_version_is_refused(database, storage_url):
    with database.writing() as connection:
        connection.execute(text(f"UPDATE {VERSION_TABLE} SET version_num = '999'"))
    with pytest.raises(StorageError, match="newer Strainwatch"):
        Database(storage_url)
