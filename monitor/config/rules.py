"""The keys that say when an alert is raised. A channel can override those of `[alerts]`."""

from typing import Annotated

from pydantic import Field

from strainwatch.models.schema import NotNegative, Number, Positive, Table

Threshold = Annotated[Positive, Field(le=1)]


class Rules(Table):
    warning: Threshold | None = None
    critical: Threshold | None = None
    due_within: NotNegative | None = None  # seconds; 0 turns it off
    rate_jump: Annotated[Number, Field(ge=0, le=1e9)] | None = None  # a factor; 0 turns it off
    forecast_window: Annotated[Number, Field(ge=1, le=1e9)] | None = None  # seconds
