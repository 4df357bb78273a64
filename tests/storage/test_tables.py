"""These tests check that the row classes and the documented column names fit the tables."""

from dataclasses import fields

import pytest

from strainwatch.storage import rows, tables


@pytest.mark.parametrize(
    ("row_class", "table", "only_in_class", "only_in_table"),
    [
        (rows.Alert, tables.alerts, {"closed"}, {"number", "cleared"}),
        (rows.Checkpoint, tables.checkpoints, set(), {"part"}),
        (rows.Correction, tables.corrections, set(), set()),
        (rows.DeliveryProgress, tables.outbox, set(), {"target", "alert"}),
        (rows.Interval, tables.history, set(), {"part"}),
        (rows.Part, tables.parts, set(), {"channel"}),
        (rows.StoredChunk, tables.archive, set(), {"channel", "size"}),
        (rows.StoredEvent, tables.events, set(), {"part"}),
        (rows.StoredShard, tables.shards, set(), {"token"}),
    ],
)
def test_a_row_class_has_its_tables_columns(row_class, table, only_in_class, only_in_table):
    names, keys = {field.name for field in fields(row_class)}, set(table.c.keys())
    assert (names - keys, keys - names) == (only_in_class, only_in_table)


def test_a_queued_message_has_its_tables_columns_in_order():
    assert tables.handed_over.c.keys() == ["number", *rows.QueuedMessage._fields]


def test_each_column_with_two_names_is_documented():
    documented = [line.split() for line in tables.__doc__.splitlines()]
    for table in tables.metadata.sorted_tables:
        for column in table.c:
            assert column.key == column.name or [table.name, column.name, column.key] in documented
