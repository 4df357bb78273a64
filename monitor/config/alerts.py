"""The keys of `[alerts]`."""

from typing import Annotated

from pydantic import AfterValidator, Field

from strainwatch.monitor.config.rules import Rules, Threshold
from strainwatch.monitor.config.values import Expanded, web_url


class Alerts(Rules):
    warning: Threshold = 0.5
    critical: Threshold = 0.8
    webhook: Annotated[Expanded, AfterValidator(web_url)] | None = Field(default=None, repr=False)
