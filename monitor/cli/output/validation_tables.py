"""strainwatch validate"""

from pathlib import Path

import numpy as np
from rich.text import Text

from strainwatch.models.kernel import Floats
from strainwatch.models.validation.checks import Check, Table
from strainwatch.models.validation.tables import all_tables
from strainwatch.monitor.cli.compiling import compiling_explained
from strainwatch.monitor.cli.terminal import console, table
from strainwatch.monitor.errors import InputError, ServiceError
from strainwatch.monitor.files.formats import open_recording

_HISTORY_LENGTH = 1708


@compiling_explained()
def validate(transmission: Path | None) -> None:
    out, checked, failed = console(), 0, 0
    for found in all_tables(read_transmission(transmission) if transmission else None):
        headings, *rows = cells_of(found)
        grid = table(headings[0], *(f">{heading}" for heading in headings[1:]))
        for row, check in zip(rows, found.checks, strict=True):
            grid.add_row(*(Text(cell, "bold red" if check.passed is False else "") for cell in row))
        out.print(found.title, style="bold")
        out.print(grid, "")
        checked += sum(check.passed is not None for check in found.checks)
        failed += sum(check.passed is False for check in found.checks)
    out.print("Reference: a separate, plain implementation of the same equations.")
    out.print("A published figure in brackets is not reproduced, and is not checked.")
    if transmission is None:
        out.print("The tests under the SAE transmission history need it: --transmission FILE.")
    if failed:
        raise ServiceError(f"{failed} of {checked} checks are out of tolerance")
    out.print(f"All {checked} checks are within tolerance.", style="bold green")


def read_transmission(path: Path) -> Floats:
    with open_recording(path) as recording:
        history = np.concatenate(list(recording.blocks(recording.choose([]))))
        if history.shape != (_HISTORY_LENGTH, 1):
            raise InputError(f"the transmission history is one column of {_HISTORY_LENGTH} loads")
    return history[:, 0]


def cells_of(found: Table) -> list[list[str]]:
    """A row of headings and a row for each check, without the columns that are empty."""
    rows = [["Case", "Computed", "Reference", "Published", "Observed", "Within", "Result"]]
    for check in found.checks:
        published = _figure(check.published)
        rows.append(
            [
                check.case,
                _figure(check.computed),
                _figure(check.reference),
                published if check.reproduced else f"({published})",
                "; ".join(map(_figure, check.observed)),
                _tolerance(check),
                {True: "ok", False: "FAILED", None: ""}[check.passed],
            ]
        )
    used = [i for i in range(len(rows[0])) if any(row[i] for row in rows[1:])]
    return [[row[i] for i in used] for row in rows]


def _figure(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _tolerance(check: Check) -> str:
    limits = [f"{100 * check.tolerance:g}%"] if check.tolerance else []
    return " or ".join([*limits, f"{check.slack:g}"] if check.slack else limits)
