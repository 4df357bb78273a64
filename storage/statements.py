"""This module has SQL statements that are written once and handed straight to the driver.

Each commit uses them, because SQLAlchemy takes longer to build a statement, and to convert its
rows, than SQLite takes to run it. Every upsert is such a statement.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import orjson
from sqlalchemy import Connection, Table


def as_json(value: Any) -> str:
    """Returns a value as the text that a JSON column stores."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY).decode()


class Statement:
    """An SQL statement that both databases accept, with a ? for each value.

    The SQL uses the columns' stored names. A value for a JSON column must go through `as_json`.
    """

    def __init__(self, sql: str) -> None:
        self._by_dialect = {"sqlite": sql, "postgresql": sql.replace("?", "%s")}

    @classmethod
    def upsert(
        cls,
        table: Table,
        *,
        columns: Sequence[str] | None = None,
        update: Sequence[str],
        where: str = "true",
    ) -> Self:
        """Returns a statement that inserts rows, each with a value for each of `columns`.

        By default, those are all the table's columns, in its order. If a row exists already and
        meets the SQL condition `where`, only its columns in `update` change. `columns` and `update`
        take the columns' Python keys.
        """

        def quoted(keys: Iterable[str]) -> list[str]:
            return [f'"{table.c[key].name}"' for key in keys]

        inserted = quoted(columns or table.c.keys())
        on_conflict = "DO NOTHING"
        if update:
            primary_key = ", ".join(quoted(table.primary_key.columns.keys()))
            changes = ", ".join(f"{name} = excluded.{name}" for name in quoted(update))
            on_conflict = f"({primary_key}) DO UPDATE SET {changes} WHERE {where}"
        return cls(
            f"INSERT INTO {table.name} ({', '.join(inserted)}) "
            f"VALUES ({', '.join('?' * len(inserted))}) ON CONFLICT {on_conflict}"
        )

    def run(self, connection: Connection, rows: Sequence[tuple[Any, ...]]) -> int:
        """Runs the statement once for each row of values. Returns how many rows it changed."""
        if not rows:
            return 0
        sql = self._by_dialect[connection.dialect.name]
        return connection.exec_driver_sql(sql, list(rows)).rowcount
