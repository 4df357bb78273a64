"""This module is `strainwatch validate`, which checks the numerics against published results."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from strainwatch.monitor.common.errors import InputError, ServiceError

if TYPE_CHECKING:
    from strainwatch.models.jit.kernel import Floats

_TRANSMISSION_LENGTH = 1708  # loads


def validate(
    transmission: Annotated[
        Path | None,
        Option(metavar="FILE", help="The SAE transmission history, for the tests that use it."),
    ] = None,
) -> None:
    """Recompute the papers' tables and the check values."""
    from strainwatch.models.validation.tables import all_tables
    from strainwatch.monitor.cli.compiling import compiling_explained
    from strainwatch.monitor.cli.output.terminal import console
    from strainwatch.monitor.cli.output.validation_tables import validation_table

    with compiling_explained():
        out, checked, failed = console(), 0, 0
        for check_table in all_tables(read_transmission(transmission) if transmission else None):
            out.print(check_table.title, style="bold")
            out.print(validation_table(check_table), "")
            checked += sum(check.passed is not None for check in check_table.checks)
            failed += sum(check.passed is False for check in check_table.checks)
        out.print("Reference: a separate, plain implementation of the same equations.")
        out.print("A published figure in brackets is not reproduced, and is not checked.")
        if transmission is None:
            out.print("The tests under the SAE transmission history need it: --transmission FILE.")
        if failed:
            raise ServiceError(f"{failed} of {checked} checks are out of tolerance")
        out.print(f"All {checked} checks are within tolerance.", style="bold green")


def read_transmission(path: Path) -> "Floats":
    """Returns the loads of the SAE transmission history in a file."""
    import numpy as np

    from strainwatch.monitor.files.formats import open_recording

    with open_recording(path) as recording:
        history = np.concatenate(list(recording.blocks(recording.choose([]))))
        if history.shape != (_TRANSMISSION_LENGTH, 1):
            raise InputError(
                f"the transmission history is one column of {_TRANSMISSION_LENGTH} loads"
            )
    return history[:, 0]
