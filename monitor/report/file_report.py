"""The report of a recording, from a second pass over it."""

from typing import Any

import numpy as np

from strainwatch.models import Analysis, Result
from strainwatch.models.conditioning.calibration import calibrate
from strainwatch.models.counting.matrix import Matrix
from strainwatch.models.events.judging import judge_for
from strainwatch.models.events.keeping import USUAL_EVENTS, USUAL_SAMPLES, Keeper, Rank
from strainwatch.models.events.tiling import Tile
from strainwatch.models.kernel import Floats
from strainwatch.models.outlook.views import planes_of
from strainwatch.models.record.editing import calibrations_of
from strainwatch.models.record.levels import zeros_of
from strainwatch.monitor.channels.events import judged, shown_events, with_waveform
from strainwatch.monitor.files.timing import Timing
from strainwatch.monitor.record.events import Waveform
from strainwatch.monitor.report.page import WAVEFORMS
from strainwatch.monitor.web.dashboard.counts import counts_of
from strainwatch.monitor.web.dashboard.envelope import Envelope
from strainwatch.storage.records import Json

_READINGS = 300
_NEGLIGIBLE = 1e-3  # of the worst event's damage
_TILES, _FEWEST_SAMPLES = 50, 64  # a short recording gets shorter events


class Survey:
    """Of one channel, in bounded memory. `whole` is what the first pass gave."""

    def __init__(self, settings: dict[str, Any], whole: Result, timing: Timing) -> None:
        self._analysis, self._judge = Analysis(**settings), judge_for(settings)
        self._plane, self._timing = whole.angle or 0.0, timing
        self._total, self._taken = whole.samples + whole.rejected, 0
        self._stride = -(-self._total // _READINGS)
        size = min(max(self._total // _TILES, _FEWEST_SAMPLES), USUAL_SAMPLES)
        nothing = Tile(0, np.empty((0, self._judge.columns)), np.empty(0))
        self._keeper = Keeper(self._judge, USUAL_EVENTS, size, {}, nothing)
        self._events: dict[int, tuple[Tile, Rank]] = {}
        self._envelopes = [Envelope(self._total) for _ in range(self._judge.gauges)]
        self._matrix = Matrix()
        self._history: Json = {"times": [], "cycles": [], "lives": {i: [] for i in whole.models}}
        self._note(float(self._times(np.zeros(1))[0]))

    def add(self, samples: Floats) -> None:
        places = np.arange(self._taken, self._taken + len(samples))
        times, cuts = self._times(places), np.flatnonzero(places % self._stride == 0)
        for rows, own in zip(np.split(samples, cuts), np.split(times, cuts), strict=True):
            self._matrix.add(self._analysis.update(rows).on_plane(self._plane).cycles)
            self._taken += len(rows)
            if len(rows) and (self._taken % self._stride == 0 or self._taken == self._total):
                self._note(float(own[-1]))
        for gauge, calibration in enumerate(calibrations_of(self._analysis)):
            self._envelopes[gauge].add(calibrate(samples[:, gauge].copy(), calibration), times)
        self._keeper.add(samples, times)
        found, outranked = self._keeper.settle(lambda tile: tile, zeros_of(self._analysis))
        self._events |= {
            t.position: (Tile(t.position, t.rows.copy(), t.times.copy()), rank) for t, rank in found
        }
        for position in outranked:
            self._events.pop(position, None)

    def section(self) -> Json:
        analysis, (start, rate) = self._analysis, self._timing
        result, settings, planes = analysis.read(), analysis.settings, planes_of(analysis)
        self._matrix.add(result.pending.on_plane(self._plane).cycles)
        charts = counts_of(self._matrix.cells(), analysis)
        return {
            "clock": "samples" if not rate else "seconds" if start is None else "utc",
            "rate": rate,
            "trace": {"gauges": [envelope.points() for envelope in self._envelopes]},
            "charts": charts | {"history": self._history, "planes": planes and planes._asdict()},
            "events": self._worst_events(),
            "settings": [{"values": settings}],
        }

    def _worst_events(self) -> list[Json]:
        settings, found, waveforms = self._analysis.settings, [], {}
        for position, (tile, rank) in sorted(self._events.items()):
            values = self._judge.values(tile.rows, zeros_of(self._analysis))
            waveforms[position] = Waveform(tile, values, settings, False)
            found.append(judged(waveforms[position], rank, self._timing.rate))
        shown = shown_events(found, USUAL_EVENTS)
        lives = [event.plain["life_used"] or 0.0 for event in shown]
        return [
            with_waveform(event, waveforms[event.position]) if i < WAVEFORMS else event.plain
            for i, event in enumerate(shown)
            if lives[i] >= _NEGLIGIBLE * lives[0]
        ]

    def _times(self, places: Any) -> Floats:
        """Without a rate, the samples' numbers."""
        start, rate = self._timing
        return np.asarray(places / rate + (start or 0.0) if rate else places + 1.0)

    def _note(self, time: float) -> None:
        result, history = self._analysis.read(), self._history
        history["times"].append(time)
        history["cycles"].append(result.cycles)
        for id_, reading in result.models.items():
            history["lives"][id_].append(reading.life_used)
