"""This module applies queued corrections and counts late blocks, between the service's commits."""

import logging
import time
from collections.abc import Callable, Generator, Mapping
from itertools import takewhile

from strainwatch.models import Analysis, SettingsError, StateError
from strainwatch.models.settings import Settings
from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.common.errors import describe_error
from strainwatch.monitor.corrections.apply import CorrectionResult, apply_correction
from strainwatch.monitor.corrections.context import CorrectionContext
from strainwatch.monitor.corrections.edits import PlanEdit, edit_for
from strainwatch.monitor.corrections.import_edits import edit_for_imports
from strainwatch.monitor.corrections.late_blocks import LateBlockPlacer
from strainwatch.monitor.corrections.requests import CorrectionRefusedError
from strainwatch.monitor.engine.channel import Channel
from strainwatch.monitor.engine.past_samples import PastSamples
from strainwatch.monitor.parts.archive_writer import checkpoint_spacing
from strainwatch.storage import corrections, fencing
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError, StorageError, UnavailableError
from strainwatch.storage.rows import Correction, Json

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_SLICE_SECONDS = 0.1
_MAX_JOBS = 8
_ABANDONED_SECONDS = 86_400  # after which an import that is still uploading is refused
_NO_CORRECTION = Correction(0, None, "", "", {}, 0.0, "queued", {})  # for late blocks

_Job = Generator[None, None, None]


class CorrectionRunner:
    """Runs a shard's recomputations in short slices, and at most one for each channel.

    A job changes nothing until it ends, so after a crash it simply starts again.
    """

    def __init__(
        self,
        database: Database,
        token: int,
        shard: int,
        channels: Mapping[str, Channel],
        interval_seconds: float,
        archive_quota: Callable[[str], int],
    ) -> None:
        self._database, self._token, self._channels = database, token, channels
        self._shard, self._interval_seconds = shard, interval_seconds
        self._archive_quota = archive_quota
        self._jobs: dict[str, tuple[list[Correction], _Job]] = {}
        self._poll_at, self._clock = 0.0, Clock(0.0)
        self._queue_is_empty = False  # at the last poll
        self._preceded: dict[str, int] = {}  # by channel, the last correction that had to wait
        self.with_late_blocks: set[str] = set()  # the engine adds channels

    @property
    def active_channels(self) -> set[str]:
        return set(self._jobs)

    @property
    def idle(self) -> bool:
        return self._queue_is_empty and not self._jobs

    def work(self, clock: Clock) -> str | None:
        """Works for one slice. Returns a channel's name if its job has changed it.

        That channel must be saved next. A job waits while its channel is not saved, because it goes
        by the stored record. Raises StorageError.
        """
        self._clock = clock
        if time.monotonic() >= self._poll_at:
            self._poll()
        self._start_due_late_blocks()
        deadline = time.monotonic() + _SLICE_SECONDS
        while time.monotonic() < deadline:
            if not (name := next((n for n in self._jobs if self._channels[n].is_saved), None)):
                break
            queued, job = self._jobs.pop(name)
            try:
                next(job)
            except (FencedError, UnavailableError):
                raise
            except StopIteration:
                self._poll_at = 0.0
                return name
            except Exception as error:
                for correction in list(queued):
                    self._refuse(correction, error)
                if not queued:
                    self._channels[name].note_late_failure(_cause_of(error), clock)
                    return name
            else:
                self._jobs[name] = queued, job
        return None

    def _poll(self) -> None:
        self._poll_at = time.monotonic() + _POLL_SECONDS
        unfinished = corrections.unfinished(self._database, self._shard)
        queued = [correction for correction in unfinished if correction.state == "queued"]
        self._queue_is_empty = not queued
        for correction in unfinished:
            name = correction.channel or ""
            if correction.state == "uploading":
                if time.time() - correction.time > _ABANDONED_SECONDS:
                    self._refuse(correction, CorrectionRefusedError("its file never arrived whole"))
            elif name not in self._channels:
                cause = "the service has no such channel; restart it with this configuration"
                self._refuse(correction, CorrectionRefusedError(cause))
            elif self._can_start(channel := self._channels[name]):
                # Late blocks go first, once: they may be of the part that is to end, or in a span.
                has_late = channel.late.totals.blocks and not channel.halted
                if has_late and self._preceded.get(name) != correction.number:
                    self._preceded[name] = correction.number
                    self._jobs[name] = [], self._count_late_blocks(channel)
                    continue
                own = [one for one in queued if one.channel == name]
                own = list(takewhile(lambda one: one.kind == "import", own)) or [correction]
                self._jobs[name] = own, self._correct(own, channel)

    def _can_start(self, channel: Channel) -> bool:
        is_busy = channel.config.name in self._jobs or channel.draining
        return not is_busy and len(self._jobs) < _MAX_JOBS

    def _start_due_late_blocks(self) -> None:
        for name in list(self.with_late_blocks):
            channel = self._channels[name]
            if not channel.late.totals.blocks:
                self.with_late_blocks.remove(name)
            is_due = channel.late.due_at <= self._clock.uptime and not channel.halted
            if is_due and self._can_start(channel):
                self._jobs[name] = [], self._count_late_blocks(channel)

    def _correct(self, queued: list[Correction], channel: Channel) -> _Job:
        """Applies one correction, or several imports. It takes refused ones off the list."""
        declared, config = queued[0].arguments.get("settings", channel.declared), channel.config
        wanted = Settings.model_validate(Analysis(**declared).settings)
        if (wanted.gauges, wanted.columns) != (len(config.gauges), len(config.sources)):
            raise CorrectionRefusedError(
                "the service has other gauges for it than the file; restart it first"
            )

        def refuse(correction: Correction, error: Exception) -> None:
            self._refuse(correction, error)
            queued.remove(correction)

        context, is_import = self._context(queued[0], channel, declared), queued[0].kind == "import"
        edit = edit_for_imports(context, list(queued), refuse) if is_import else edit_for(context)
        if edit:
            result = yield from self._recompute(context, edit, channel)
            channel.apply(result, declared, self._clock)
            for number, outcome in result.correction_effects.outcomes.items():
                log.info("correction %d of channel %r: %s", number, config.name, outcome["message"])

    def _count_late_blocks(self, channel: Channel) -> _Job:
        taken, is_archive_usable = channel.late.totals, True
        while True:
            context = self._context(_NO_CORRECTION, channel, channel.declared)
            if not is_archive_usable:
                context.chunks, context.archive_is_complete = [], False
                context.reach = context.position
            try:
                edit = LateBlockPlacer(context, taken.next_number).edit()
                result = yield from self._recompute(context, edit, channel)
                break
            except (CorrectionRefusedError, StateError):
                if not is_archive_usable:
                    raise
                is_archive_usable = False
        channel.apply_late(result, edit, taken, self._clock)
        log.info("channel %r: %d late samples are dealt with", context.name, taken.samples)

    def _context(
        self, correction: Correction, channel: Channel, declared: Json
    ) -> CorrectionContext:
        part, name = channel.last_counted()[0], channel.config.name
        return CorrectionContext(
            self._database, self._token, name, correction, part, declared, channel.halted
        )

    def _recompute(
        self, context: CorrectionContext, edit: PlanEdit, channel: Channel
    ) -> Generator[None, None, CorrectionResult]:
        spacing = checkpoint_spacing(self._archive_quota(context.name), context.part.state)
        past = PastSamples(channel.config, context, edit)
        job = apply_correction(
            context, edit, channel.last_counted, self._interval_seconds, spacing, past.observe
        )
        return past.added_to((yield from job))

    def _refuse(self, correction: Correction, error: Exception) -> None:
        cause = _cause_of(error)
        log.warning("correction %d is refused: %s", correction.number, cause)
        with fencing.fenced(self._database, self._token) as connection:
            corrections.refuse(connection, correction.number, correction.channel or "", cause)
        self._poll_at = 0.0


def _cause_of(error: Exception) -> str:
    """Returns why a job has failed. For a bug, it also logs the trace."""
    known = isinstance(error, CorrectionRefusedError | SettingsError | StateError | StorageError)
    if not known:
        log.error("a recomputation has failed", exc_info=error)
    return describe_error(error, expected=known)
