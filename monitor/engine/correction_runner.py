"""Takes corrections from the queue, and works them off between the service's commits."""

import logging
import time
from collections.abc import Callable, Generator, Mapping

from strainwatch.models import Analysis, SettingsError, StateError
from strainwatch.models.settings import Settings
from strainwatch.monitor.channels.channel import Channel
from strainwatch.monitor.ingest.sequencer import Clock
from strainwatch.monitor.record.case import Case
from strainwatch.monitor.record.correct import Corrected, correct
from strainwatch.monitor.record.orders import RefusedError
from strainwatch.monitor.record.recorder import checkpoint_gap
from strainwatch.storage import corrections, fencing
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError, StorageError, UnavailableError
from strainwatch.storage.records import Change, Correction, Json

log = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_SLICE_SECONDS = 0.1
_AT_ONCE = 8
_ABANDONED_SECONDS = 86_400

_Job = Generator[None, None, tuple[Corrected, Json]]


class Desk:
    """A job changes nothing until it ends, so after a crash it simply starts again."""

    def __init__(
        self,
        database: Database,
        token: int,
        shard: int,
        channels: Mapping[str, Channel],
        seconds: float,
        share: Callable[[], int],
    ) -> None:
        self._database, self._token, self._channels = database, token, channels
        self._shard, self._seconds, self._share = shard, seconds, share
        self._jobs: dict[str, tuple[Correction, _Job]] = {}
        self._poll_at = 0.0
        self.idle = False  # whether the queue was empty at the last look

    @property
    def at_work_on(self) -> set[str]:
        return set(self._jobs)

    def work(self, clock: Clock) -> Change | None:
        """A slice of work, and the result of a correction if one is done. Raises StorageError."""
        if time.monotonic() >= self._poll_at:
            self._poll()
        deadline = time.monotonic() + _SLICE_SECONDS
        while self._jobs and time.monotonic() < deadline:
            name = next(iter(self._jobs))
            correction, job = self._jobs.pop(name)
            try:
                change = self._advance(job, self._channels[name], clock)
            except (FencedError, UnavailableError):
                raise
            except Exception as error:
                self._refuse(correction, error)
                continue
            if change is None:
                self._jobs[name] = correction, job
                continue
            self._poll_at = 0.0
            return change
        return None

    def _poll(self) -> None:
        self._poll_at = time.monotonic() + _POLL_SECONDS
        unfinished = corrections.unfinished(self._database, self._shard)
        self.idle = not any(correction.state == "queued" for correction in unfinished)
        for correction in unfinished:
            name = correction.channel or ""
            if correction.state == "uploading":
                if time.time() - correction.time > _ABANDONED_SECONDS:
                    self._refuse(correction, RefusedError("its file never arrived whole"))
            elif name not in self._channels:
                cause = "the service has no such channel; restart it with this configuration"
                self._refuse(correction, RefusedError(cause))
            elif not (name in self._jobs or self._channels[name].draining) and (
                len(self._jobs) < _AT_ONCE
            ):
                self._jobs[name] = correction, self._job(correction, self._channels[name])

    def _job(self, correction: Correction, channel: Channel) -> _Job:
        declared, config = correction.arguments.get("settings", channel.declared), channel.config
        wanted = Settings.model_validate(Analysis(**declared).settings)
        if (wanted.gauges, wanted.columns) != (len(config.gauges), len(config.sources)):
            raise RefusedError(
                "the service has other gauges for it than the file; restart it first"
            )
        part, _ = channel.present()
        case = Case(self._database, config.name, correction, part, declared, channel.halted)
        gap = checkpoint_gap(self._share(), part.state)
        return (yield from correct(case, channel.present, self._seconds, gap)), declared

    def _advance(self, job: _Job, channel: Channel, clock: Clock) -> Change | None:
        try:
            next(job)
        except StopIteration as end:
            corrected, declared = end.value
            change = channel.apply(corrected, declared, clock)
            number, message = corrected.rewrite.number, corrected.rewrite.outcome["message"]
            log.info("correction %d of channel %r: %s", number, change.name, message)
            return change
        return None

    def _refuse(self, correction: Correction, error: Exception) -> None:
        known = isinstance(error, RefusedError | SettingsError | StateError | StorageError)
        cause = str(error) if known else f"an internal error ({error!r})"
        trace = None if known else error
        log.warning("correction %d is refused: %s", correction.number, cause, exc_info=trace)
        with fencing.fenced(self._database, self._token) as connection:
            corrections.refuse(connection, correction.number, correction.channel or "", cause)
        self._poll_at = 0.0
