"""The rules that look ahead of the damage thresholds: what is due, a rate's jump, an overload."""

from strainwatch.models.conditioning.spikes import AFTER, LONGEST
from strainwatch.models.outlook.views import Peak, peak_of
from strainwatch.monitor.alerts.rules import new_alert
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.rules import Rules
from strainwatch.monitor.record.course import Course
from strainwatch.monitor.record.events import Catcher
from strainwatch.monitor.words import duration
from strainwatch.storage.records import Alert, Json

_AT_EASE = 2.0  # times `due_within`, from which that alert can come again
_QUIET_SECONDS, _LARGER = 600.0, 1.1  # after an overload, unless one is so much larger


class Watch:
    def __init__(
        self, channel: ChannelConfig, rules: Rules, part: str, saved: Json, catcher: Catcher | None
    ) -> None:
        self._channel, self._rules, self._part, self._catcher = channel, rules, part, catcher
        self.memory: Json = dict(saved) if saved.get("part") == part else {"part": part}

    def after_samples(self, course: Course) -> list[Alert]:
        return self._rate(course) + self._overload(course)

    def due(self, forecast: Json | None) -> list[Alert]:
        within, left = self._rules.due_within, forecast and forecast["to_critical"]
        if not (within and forecast and left and left["seconds"]):
            return []
        seconds, was_due = left["seconds"], self.memory.get("due", False)
        self.memory["due"] = seconds <= within * (_AT_EASE if was_due else 1)
        if was_due or not self.memory["due"]:
            return []
        text = f"will reach its critical level in about {duration(seconds)} by {forecast['model']}"
        details = {"model": forecast["model"], "value": seconds, "threshold": within}
        return [self._alert("forecast", text, details)]

    def _rate(self, course: Course) -> list[Alert]:
        limit, trend, latest = self._rules.rate_jump, course.trend, course.history.latest
        if not (limit and latest) or course.jump < limit:
            return []
        if 0 <= trend.taken - self.memory.get("jumped", -trend.size * 4) < trend.size * 4:
            return []
        self.memory["jumped"], model = trend.taken, course.result.governing_model
        text = f"is using its life at least {int(course.jump)} times as fast as before, by {model}"
        details = {"model": model, "value": course.jump, "threshold": limit, "at": latest.end}
        return [self._alert("rate", text, details)]

    def _overload(self, course: Course) -> list[Alert]:
        if not (limit := self._channel.overload) or not (peak := _largest(course)):
            return []
        time, size = self.memory.get("overload", (peak.time, 0.0))
        is_news = abs(peak.value) > _LARGER * size or abs(peak.time - time) > _QUIET_SECONDS
        if abs(peak.value) <= limit or not is_news:
            return []
        self.memory["overload"] = peak.time, abs(peak.value)
        unit = f" {course.settings['unit']}" if "unit" in course.settings else ""
        text = f"was overloaded to {peak.value:.5g}{unit}, past its limit of {limit:g}"
        details = {"value": peak.value, "threshold": limit, "at": peak.time}
        if self._catcher:
            details["event"] = self._catcher.mark_overload(peak.place)
        return [self._alert("overload", text, details)]

    def _alert(self, kind: str, text: str, details: Json) -> Alert:
        return new_alert(self._channel, self._part, kind, "warning", text, details)


def _largest(course: Course) -> Peak | None:
    """The load that the part stands at counts too, unless it may yet prove to be a spike."""
    result = course.result
    peaks, standing = [peak_of(added) for added in course.added], peak_of(result.pending)
    undecided = LONGEST + AFTER if course.settings["despike"] == "remove" else 0
    if standing and standing.place < result.samples + result.rejected - undecided:
        peaks.append(standing)
    return max(filter(None, peaks), key=lambda peak: abs(peak.value), default=None)
