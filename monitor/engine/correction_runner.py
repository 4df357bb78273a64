"""This module takes corrections from the queue, and applies them between the service's commits."""

import logging
import time
from collections.abc import Callable, Generator, Mapping

from strainwatch.models import Analysis, SettingsError, StateError
from strainwatch.models.settings import Settings
from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.common.errors import describe_error
from strainwatch.monitor.corrections.apply import CorrectionResult, apply_correction
from strainwatch.monitor.corrections.context import CorrectionContext
from strainwatch.monitor.corrections.requests import CorrectionRefusedError
from strainwatch.monitor.engine.channel import Channel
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

_Job = Generator[None, None, tuple[CorrectionResult, Json]]


class CorrectionRunner:
    """Runs a shard's queued corrections in short slices, and at most one for each channel.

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
        self._jobs: dict[str, tuple[Correction, _Job]] = {}
        self._poll_at = 0.0
        self.idle = False  # whether the queue was empty at the last poll

    @property
    def active_channels(self) -> set[str]:
        return set(self._jobs)

    def work(self, clock: Clock) -> str | None:
        """Works for one slice. Returns a channel's name if its correction is done.

        That channel must be saved next. A job waits while its channel is not saved, because it goes
        by the stored record. Raises StorageError.
        """
        if time.monotonic() >= self._poll_at:
            self._poll()
        deadline = time.monotonic() + _SLICE_SECONDS
        while time.monotonic() < deadline:
            if not (name := next((n for n in self._jobs if self._channels[n].is_saved), None)):
                break
            correction, job = self._jobs.pop(name)
            try:
                is_done = self._advance(job, self._channels[name], clock)
            except (FencedError, UnavailableError):
                raise
            except Exception as error:
                self._refuse(correction, error)
                continue
            if not is_done:
                self._jobs[name] = correction, job
                continue
            self._poll_at = 0.0
            return name
        return None

    def _poll(self) -> None:
        self._poll_at = time.monotonic() + _POLL_SECONDS
        unfinished = corrections.unfinished(self._database, self._shard)
        self.idle = not any(correction.state == "queued" for correction in unfinished)
        for correction in unfinished:
            name = correction.channel or ""
            if correction.state == "uploading":
                if time.time() - correction.time > _ABANDONED_SECONDS:
                    self._refuse(correction, CorrectionRefusedError("its file never arrived whole"))
            elif name not in self._channels:
                cause = "the service has no such channel; restart it with this configuration"
                self._refuse(correction, CorrectionRefusedError(cause))
            elif not (name in self._jobs or self._channels[name].draining) and (
                len(self._jobs) < _MAX_JOBS
            ):
                self._jobs[name] = correction, self._job(correction, self._channels[name])

    def _job(self, correction: Correction, channel: Channel) -> _Job:
        declared, config = correction.arguments.get("settings", channel.declared), channel.config
        wanted = Settings.model_validate(Analysis(**declared).settings)
        if (wanted.gauges, wanted.columns) != (len(config.gauges), len(config.sources)):
            raise CorrectionRefusedError(
                "the service has other gauges for it than the file; restart it first"
            )
        part, _ = channel.last_counted()
        context = CorrectionContext(
            self._database, config.name, correction, part, declared, channel.halted
        )
        spacing = checkpoint_spacing(self._archive_quota(config.name), part.state)
        job = apply_correction(context, channel.last_counted, self._interval_seconds, spacing)
        return (yield from job), declared

    def _advance(self, job: _Job, channel: Channel, clock: Clock) -> bool:
        """Takes one step of a job. Returns whether that was its last."""
        try:
            next(job)
        except StopIteration as end:
            corrected, declared = end.value
            channel.apply(corrected, declared, clock)
            effects = corrected.correction_effects
            number, message = effects.number, effects.outcome["message"]
            log.info("correction %d of channel %r: %s", number, channel.config.name, message)
            return True
        return False

    def _refuse(self, correction: Correction, error: Exception) -> None:
        known = isinstance(
            error, CorrectionRefusedError | SettingsError | StateError | StorageError
        )
        cause = describe_error(error, expected=known)
        trace = None if known else error
        log.warning("correction %d is refused: %s", correction.number, cause, exc_info=trace)
        with fencing.fenced(self._database, self._token) as connection:
            corrections.refuse(connection, correction.number, correction.channel or "", cause)
        self._poll_at = 0.0
