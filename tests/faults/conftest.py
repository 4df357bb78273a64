"""This module prints the figures of `make soak` as a table."""

import pytest

from .plan import SEED, SOAK_KILLS

_columns = {}

pytest.register_assert_rewrite(f"{__package__}.checks")


@pytest.fixture
def report():
    """A function that takes the heading and the figures of one column of the table."""
    return _columns.__setitem__


def pytest_terminal_summary(terminalreporter):
    if not (SOAK_KILLS and _columns):
        return
    rows = [[f"Seed {SEED}", *_columns, "Total"], ["---"] + ["--:"] * (len(_columns) + 1)]
    for name in dict.fromkeys(name for column in _columns.values() for name in column):
        counts = [column.get(name, 0) for column in _columns.values()]
        rows.append([name, *(f"{count:,}" if count else "" for count in [*counts, sum(counts)])])
    terminalreporter.section("figures")
    for row in rows:
        terminalreporter.line(f"| {' | '.join(row)} |")
