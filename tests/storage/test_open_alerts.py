"""These tests check which alerts count as open, on SQLite and on PostgreSQL."""

import pytest
from alembic import command

from strainwatch.storage import queries
from strainwatch.storage.connections import engine_for
from strainwatch.storage.database import Database, _migrations
from support.alerts import DeliveryHarness, alert, silent
from support.corrections import ChannelHarness

pytestmark = pytest.mark.parametrize("storage_url", ["sqlite", "postgresql"], indirect=True)


def open_ids(database):
    found = [one.id for one in queries.latest_alerts(database, None, 99, only_open=True)]
    every = queries.latest_alerts(database, None, 99, withdrawn=True)
    assert found == [one.id for one in every if one.open]
    return found


def test_a_notice_closes_only_its_own_counterpart(database):
    harness = DeliveryHarness(database)
    stay = harness.add(alert(), alert(kind="sensor", fault="flat"), alert(kind="service"))
    stay += harness.add(silent("hub"))
    flap = silent(), silent(level="cleared"), silent()
    harness.add(*flap, alert(kind="service", level="cleared", withdraws="other"))
    harness.add(*flap)  # a commit that is tried again
    assert open_ids(database) == [*stay, flap[2].id]
    harness.add(alert(kind="service", level="cleared"), silent(level="cleared"))
    assert open_ids(database) == [stay[0], stay[1], stay[3]]


def test_replacing_the_part_or_withdrawing_closes_its_alerts(database):
    arm = ChannelHarness(database, despike="off").stream([40_000, -40_000] * 100)
    raised = [one.id for one in queries.latest_alerts(database, None, 99) if one.kind == "damage"]
    assert len(set(raised) & set(open_ids(database))) == 3
    arm.correct("reset")
    assert open_ids(database) == []
    arm.correct("undo", correction=1)
    assert set(raised) <= set(open_ids(database))
    arm.exclude(0, 200)
    assert not set(raised) & set(open_ids(database))


async def test_acknowledging(database):
    harness = DeliveryHarness(database)
    first, second = harness.add(
        alert(), alert(kind="overload", level="warning", value=9.5, at=60.0)
    )
    assert (await harness.request("alerts/acknowledge", {"ids": [second, "0f"]})).status_code == 404
    (done,) = (await harness.request("alerts/acknowledge", {"ids": [first]})).json()["alerts"]
    assert (done["open"], done["acknowledged"] >= done["time"]) == (False, True)
    assert (await harness.request("alerts/acknowledge", {"ids": [first]})).json()["alerts"] == [
        done
    ]
    (left,) = await harness.get("alerts?open=true")
    assert (left["id"], left["value"], left["at"]) == (second, 9.5, "1970-01-01T00:01:00.000Z")
    for path, body, status in [
        ("alerts/acknowledge", {"ids": ["\0"]}, 422),
        ("channels/arm/silence", {"until": "soon"}, 422),
        ("channels/leg/silence", {"until": "now+1h"}, 404),
    ]:
        assert (await harness.request(path, body)).status_code == status


def test_the_upgrade_closes_what_had_cleared(storage_url):
    story = [
        ("arm", "sensor", "warning", '{"fault": "silent"}'),
        ("arm", "sensor", "warning", '{"fault": "flat"}'),
        ("hub", "sensor", "warning", '{"fault": "silent"}'),
        ("arm", "sensor", "cleared", '{"fault": "silent"}'),
        ("arm", "sensor", "warning", '{"fault": "silent"}'),
        ("arm", "service", "critical", "{}"),
        ("arm", "service", "cleared", '{"withdraws": "9"}'),
    ]
    engine = engine_for(storage_url, "test")
    with engine.begin() as connection:
        command.upgrade(_migrations(connection), "1")
        run = connection.exec_driver_sql
        run("INSERT INTO channels (name, rank) VALUES ('arm', 0)")
        run("INSERT INTO parts VALUES ('p', 'arm', 0, '{}', '', '{}', '{}', NULL)")
        for n, (channel, kind, level, details) in enumerate(story):
            row = f"{n}, '{n}', 'p', '{channel}', '{kind}', '{level}', 1.5, '', '{details}', NULL"
            run(f"INSERT INTO alerts VALUES ({row})")
    engine.dispose()
    database = Database(storage_url)
    assert open_ids(database) == ["1", "2", "4", "5"]
    database.close()
