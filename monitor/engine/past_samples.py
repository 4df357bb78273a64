"""This module finds the events and overloads among the samples that a recomputation brings in."""

from dataclasses import replace

from strainwatch.models.internals import Peak
from strainwatch.monitor.alerts.rules.early_warnings import (
    is_new_overload,
    largest_peak,
    overload_alert,
)
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.corrections.apply import CorrectionResult
from strainwatch.monitor.corrections.context import CorrectionContext
from strainwatch.monitor.corrections.edits import PlanEdit
from strainwatch.monitor.corrections.recomputation import FedSamples
from strainwatch.monitor.parts.analysis import PartAnalysis
from strainwatch.monitor.parts.events import EventCapture, position_of, score_of
from strainwatch.storage import events, queries
from strainwatch.storage.rows import Hole, StoredEvent


class PastSamples:
    """Watches a recomputation for new fills, and for samples that are excluded no longer."""

    def __init__(self, channel: ChannelConfig, context: CorrectionContext, edit: PlanEdit) -> None:
        self._channel, self._context = channel, context
        exclusions = context.plan.exclusions if edit.undone else []
        self._readmitted = [span for span in exclusions if span.number == edit.undone]
        standing = queries.unwithdrawn_alerts(context.database, context.part.id, "overload")
        self._reported = [(alert.details["at"], abs(alert.details["value"])) for alert in standing]
        self._overloads: list[tuple[Peak, int, str | None]] = []  # with its position and unit
        self._events: dict[int, StoredEvent] = {}  # of the new fills, by position
        self._capture: tuple[Hole, EventCapture] | None = None

    def observe(self, analysis: PartAnalysis, fed: FedSamples) -> None:
        fill, limit = fed.new_fill, self._channel.overload
        capture = self._capture_for(fill, analysis) if fill and self._channel.events else None
        if capture:
            capture.add(fed.rows, fed.times, fed.rate)
        peak = largest_peak(analysis, fed.added) if limit and (fill or self._readmitted) else None
        if peak and limit and abs(peak.value) > limit and self._is_unreported(peak, fill):
            stop, excluded = fed.position + len(fed.times), fed.added.excluded
            position = position_of(peak.sample_index, analysis, stop, excluded)
            if capture:
                position = capture.mark_overload(peak.sample_index, excluded)
            self._reported.append((peak.time, abs(peak.value)))
            self._overloads.append((peak, position, analysis.settings.get("unit")))
        if capture:
            found, dropped = capture.take_changes()
            self._events = {at: one for at, one in self._events.items() if at not in dropped}
            self._events |= {event.position: event for event in found}

    def added_to(self, result: CorrectionResult) -> CorrectionResult:
        """Returns the recomputation's result with the events and the alerts that were found."""
        found, raised = [*result.events, *self._events.values()], []
        for peak, position, unit in self._overloads:
            id_ = None
            for at, event in enumerate(found):
                if event.position <= position < event.position + event.count:
                    id_ = score_of(event).overload or position
                    found[at] = replace(event, score=list(score_of(event)._replace(overload=id_)))
            raised.append(overload_alert(self._channel, result.part.id, peak, unit, id_))
        return replace(result, events=found, raised=raised)

    def _is_unreported(self, peak: Peak, fill: Hole | None) -> bool:
        is_brought_in = fill or any(s.start <= peak.time <= s.end for s in self._readmitted)
        return bool(is_brought_in) and all(is_new_overload(peak, one) for one in self._reported)

    def _capture_for(self, fill: Hole, analysis: PartAnalysis) -> EventCapture:
        """Returns the fill's capture. It keeps only what can compete with the part's events."""
        if self._capture is None or self._capture[0] is not fill:
            context, channel = self._context, self._channel
            rivals = events.of_part(context.database, context.part.id, data=False)
            rivals += self._events.values()
            capture = EventCapture(analysis, channel.events, channel.event_samples, rivals, fill)
            self._capture = fill, capture
        return self._capture[1]
