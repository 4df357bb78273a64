"""This module prints the log of corrections."""

from collections.abc import Sequence

from rich.text import Text

from strainwatch.monitor.cli.output.terminal import console, write_json
from strainwatch.monitor.common.formatting import printable
from strainwatch.monitor.schemas.correction import CorrectionSummary

_STYLES = {"applied": "green", "refused": "red", "undone": "dim"}


def print_corrections(log: Sequence[CorrectionSummary]) -> None:
    out = console()
    for correction in log:
        when = correction.time[:19].replace("T", " ")
        what = Text(f"{correction.kind} {correction.channel or ''}".strip(), "bold")
        state = Text(correction.state, _STYLES.get(correction.state, ""))
        out.print(Text.assemble(f"{correction.number:<4} {when} UTC  ", what, "  ", state))
        for line in filter(None, (f"Reason: {correction.reason}", correction.message)):
            out.print(f"     {printable(line)}", soft_wrap=True)
    if not log:
        out.print("No corrections have been made.")


def print_corrections_as_json(log: Sequence[CorrectionSummary]) -> None:
    write_json({"corrections": [correction.model_dump() for correction in log]})
