"""This module prepares the chart of a part's readings: the latest, or those of any span."""

from collections.abc import Sequence

import numpy as np

from strainwatch.models import StateError
from strainwatch.models.conditioning.calibration import calibrate
from strainwatch.models.corrections.change_settings import unit_factor
from strainwatch.models.settings import Settings
from strainwatch.monitor.parts.plan import Plan
from strainwatch.monitor.views.archived_rows import latest_rows, rows_in
from strainwatch.monitor.views.envelope import Envelope, extreme_indexes
from strainwatch.monitor.views.part_view import PartView
from strainwatch.monitor.views.spans import WHOLE_LIFE, Span
from strainwatch.storage.rows import Json


def trace_of(view: PartView, seconds: float) -> Json | None:
    """Returns the dashboard's trace of the last `seconds`, or None if there is none to show."""
    try:
        if (found := latest_rows(view, seconds)) is None:
            return None
        plan = Plan.read(view.part.plan)
    except StateError:
        return None
    rows, times, thinned = found
    gaps = [gap for gap in view.counters.gaps if times[0] <= gap[0] < times[-1]]
    gauges = []
    for i, calibration in enumerate(Settings(**plan.current_epoch.settings).calibrations()):
        values = calibrate(np.array(rows[:, i]), calibration)
        shown = extreme_indexes(values)
        gauges.append(broken_at(gaps, {"times": times[shown], "values": values[shown]}))
    spans = [[span.start, span.end] for span in plan.exclusions]
    return {"gauges": gauges, "reversals_only": thinned, "gaps": gaps, "exclusions": spans}


def broken_at(gaps: Sequence[Sequence[float]], points: Json) -> Json:
    """Returns a gauge's points with a NaN in each gap, so that no line is drawn across it.

    It also has one wherever the time steps back, as it does between undated blocks in a burst.
    """
    times, values = points["times"], points["values"]
    middles = np.array([(start + end) / 2 for start, end in gaps])
    after = np.searchsorted(np.sort(middles), times)
    breaks = 1 + np.flatnonzero((np.diff(after) != 0) | (np.diff(times) < 0))
    times, values = np.insert(times, breaks, times[breaks - 1]), np.insert(values, breaks, np.nan)
    return {"times": times, "values": values}


def span_trace_of(view: PartView, span: Span, charts: Json | None = None) -> Json | None:
    """Returns the trace of a span, without its excluded samples, or None if the archive has none.

    Samples from before a change of the gauges, or to a unit that does not convert, are left out.
    With the span's `charts`, it has their gaps, and leaves out the far-off times that they do.
    """
    try:
        plan = Plan.read(view.part.plan)
    except StateError:
        return None
    present, (samples, is_partial, pieces) = plan.current_epoch.settings, rows_in(view, plan, span)
    envelopes = [Envelope(samples) for _ in Settings(**present).calibrations()]
    thinned, before, shown = False, None, 0
    for piece, settings in pieces:
        if settings is not before:
            before, calibrations = settings, Settings(**settings).calibrations()
            factor = unit_factor(settings, present) if len(calibrations) == len(envelopes) else None
        if factor is None:
            is_partial = True
            continue
        thinned, shown = thinned or piece.thinned, shown + piece.samples
        for raw, calibration, envelope in zip(piece.rows.T, calibrations, envelopes, strict=False):
            values = factor * calibrate(np.array(raw, float), calibration)
            envelope.add(values, piece.times, piece.samples)
    if not shown:
        return None
    gaps, plausible = (charts["gaps"], Span(**charts["plausible"])) if charts else ([], WHOLE_LIFE)
    points = [one.points() for one in envelopes]
    drawn = [_points_within(plausible, one) for one in points]
    return {
        "gauges": [broken_at(gaps, one) for one in drawn],
        "has_wrong_times": len(drawn[0]["times"]) < len(points[0]["times"]),
        "samples": shown,
        "span": None if span.is_whole else span._asdict(),
        "reversals_only": thinned,
        "is_partial": is_partial,
        "gaps": gaps,
        "exclusions": [[one.start, one.end] for one in plan.exclusions],
    }


def _points_within(span: Span, points: Json) -> Json:
    if span.start is None or span.end is None:
        return points
    is_within = (span.start <= points["times"]) & (points["times"] <= span.end)
    return {key: points[key][is_within] for key in ("times", "values")}


def contents_of(view: PartView, span: Span) -> Json:
    """Returns about how many samples the archive has of a span, and the extremes that count."""
    trace = span_trace_of(view, span)
    values = (
        np.concatenate([gauge["values"] for gauge in trace["gauges"]]) if trace else np.empty(0)
    )
    usable = values[~np.isnan(values)]
    extremes = [float(usable.min()), float(usable.max())] if len(usable) else None
    return {"samples": trace["samples"] if trace else 0, "extremes": extremes}
