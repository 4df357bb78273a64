"""CORRECTION: the one object that shows an entry of the log, in the API and the commands."""

from typing import Any

from pydantic import BaseModel, Field

from strainwatch.monitor.times import iso
from strainwatch.storage.records import Correction, State


class CorrectionSummary(BaseModel):
    number: int
    channel: str | None = Field(description="Null for a restore.")
    kind: str
    reason: str
    time: str = Field(description="When it was asked for, ISO 8601 in UTC.")
    arguments: dict[str, Any]
    state: State
    message: str | None = Field(default=None, description="What it did, or why it was refused.")
    life_before: float | None = None
    life_after: float | None = None


def summarise_correction(correction: Correction) -> CorrectionSummary:
    arguments = {
        key: iso(value) if key in ("start", "end") else value
        for key, value in correction.arguments.items()
        if key not in ("position", "waiting", "digest", "dated")
    }
    shown = vars(correction) | {"time": iso(correction.time), "arguments": arguments}
    return CorrectionSummary(**shown | correction.outcome)
