"""This module has the parameter types and the channel look-up that several routes share."""

from typing import Annotated, Any

from fastapi import HTTPException, Query

from strainwatch.storage import queries
from strainwatch.storage.database import Database
from strainwatch.storage.rows import Json

Limit = Annotated[int, Query(ge=1, le=100_000, description="How many of the latest to give.")]
ChannelFilter = Annotated[str | None, Query(pattern=r"^[\w-]+$")]
Responses = dict[int | str, dict[str, Any]]
NOT_FOUND: Responses = {404: {"description": "No channel has this name."}}


def require_channel(database: Database, name: str) -> Json:
    """Returns a channel's stored summary, or answers 404 if there is no such channel."""
    found = queries.summaries(database, name) if name.isprintable() else []
    if not found:
        raise HTTPException(404, f"no channel is named {name!r}")
    return found[0]
