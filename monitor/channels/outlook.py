"""A channel's remaining life, as CHANNEL shows it."""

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
            highest = [max(lives) for lives in zip(*trend.lives.values(), strict=True)]
            few = highest[::-1][:: 1 + len(highest) // (_TREND_POINTS + 1)][::-1]
            self._trend = [float(f"{life:.5g}") for life in few]
            self._made_at = now
        return self._estimates

    def forecast(self) -> Json | None:
        """None without a model."""
        lives = {id_: reading.life_used for id_, reading in self._course.result.models.items()}
        if not lives:
            return None
        found = {id_: one.at(lives[id_]) for id_, one in self.estimates.items()}
        models = {id_: forecast_of(found[id_], life, self._critical) for id_, life in lives.items()}

        def first_at(target: float) -> str:
            # A model that is unsteady or pausing hides the others if it may well be the first.
            return min(lives, key=lambda i: (found[i].seconds_between(lives[i], target), -lives[i]))

        at_critical, at_failure = first_at(self._critical), first_at(1.0)
        id_ = at_critical if max(lives.values()) < self._critical else at_failure
        return models[id_] | {
            "to_critical": models[at_critical]["to_critical"],
            "to_failure": models[at_failure]["to_failure"],
            "model": id_,
            "models": models,
            "trend": self._trend,
        }


def forecast_of(found: Estimate, life: float, critical: float) -> Json:
    forecast: Json = {"unknown": found.unknown, "rate": found.life_rate(life)}
    for key, target in {"to_critical": critical, "to_failure": 1.0}.items():
        left = found.time_left(life, target)
        forecast[key] = left and left._asdict()
    return forecast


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
