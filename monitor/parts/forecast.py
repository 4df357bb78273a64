"""A channel's remaining life, as CHANNEL shows it."""

import math

from strainwatch.models.outlook.forecast import Estimate, estimate
from strainwatch.models.outlook.views import models_of
from strainwatch.monitor.record.course import Course
from strainwatch.storage.records import Json

_TREND_POINTS = 16


class Outlook:
    """The estimates change only when a span of the trend ends."""

    def __init__(self, course: Course, critical: float) -> None:
        self._course, self._critical = course, critical
        self._made_at: object = None
        self._estimates: dict[str, Estimate] = {}
        self._trend: list[float] = []

    @property
    def estimates(self) -> dict[str, Estimate]:
        trend = self._course.trend
        if self._made_at != (
            now := (trend.marks[-1:], trend.size, trend.seconds > 0, not trend.taken)
        ):
            models = models_of(self._course.analysis)
            self._estimates = {id_: estimate(trend, id_, model) for id_, model in models.items()}
            highest = list(map(max, zip(*trend.lives.values(), strict=True)))
            few = highest[::-1][:: 1 + len(highest) // (_TREND_POINTS + 1)][::-1]
            self._trend = [float(f"{life:.5g}") for life in few]
            self._made_at = now
        return self._estimates

    def forecast(self) -> Json | None:
        """None without a model."""
        readings, critical = self._course.result.models, self._critical
        if not readings:
            return None
        models, to_critical, to_failure, highest = {}, [], [], -math.inf
        estimates = self.estimates
        for place, (id_, reading) in enumerate(readings.items()):
            life = reading.life_used
            found = estimates[id_].at(life)
            models[id_], highest = forecast_of(found, life, critical), max(highest, life)
            # A model that is unsteady or pausing hides the others if it may well be the first.
            to_critical.append((found.seconds_between(life, critical), -life, place, id_))
            to_failure.append((found.seconds_between(life, 1.0), -life, place, id_))
        at_critical, at_failure = min(to_critical)[-1], min(to_failure)[-1]
        id_ = at_critical if highest < critical else at_failure
        return models[id_] | {
            "to_critical": models[at_critical]["to_critical"],
            "to_failure": models[at_failure]["to_failure"],
            "model": id_,
            "models": models,
            "trend": self._trend,
        }


def forecast_of(found: Estimate, life: float, critical: float) -> Json:
    return {
        "unknown": found.unknown,
        "rate": found.life_rate(life),
        "to_critical": found.time_left(life, critical),
        "to_failure": found.time_left(life, 1.0),
    }


def without_estimates(forecast: Json | None, unknown: str) -> Json | None:
    """What is left of a forecast that no longer holds: the levels that are reached."""

    def emptied(one: Json) -> Json:
        times = {key: one[key] for key in ("to_critical", "to_failure")}
        reached = {
            key: left if left and not left["seconds"] else None for key, left in times.items()
        }
        return one | reached | {"unknown": unknown, "rate": None}

    if forecast is None:
        return None
    return emptied(forecast) | {"models": {i: emptied(m) for i, m in forecast["models"].items()}}
