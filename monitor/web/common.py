"""What the routes share."""

from typing import Annotated, Any

from fastapi import HTTPException, Query
from pydantic import BaseModel, Field

from strainwatch.storage import queries
from strainwatch.storage.database import Database
from strainwatch.storage.records import Json

Limit = Annotated[int, Query(ge=1, le=100_000, description="How many of the latest to give.")]
Name = Annotated[str | None, Query(pattern=r"^[\w-]+$")]
Responses = dict[int | str, dict[str, Any]]
NOT_FOUND: Responses = {404: {"description": "No channel has this name."}}


class Health(BaseModel):
    healthy: bool
    problems: list[str]
    halted: list[str] = Field(description="Channels that have stopped counting; the others go on.")
    lag: float = Field(description="Seconds that a message now waits for its commit.")


def summary_of(database: Database, name: str) -> Json:
    found = queries.summaries(database, name) if name.isprintable() else []
    if not found:
        raise HTTPException(404, f"no channel is named {name!r}")
    return found[0]
