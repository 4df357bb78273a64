"""Puts a logger's file on a tape of the archive, and queues its import."""

import hashlib
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from strainwatch.models import Analysis, SettingsError
from strainwatch.models.kernel import Floats
from strainwatch.models.record.chunk import TICKS
from strainwatch.models.record.editing import calibrations_of, usable
from strainwatch.models.units import find_unit
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.files.recording import Hints
from strainwatch.monitor.record.plan import Plan, in_unit
from strainwatch.monitor.record.recorder import Thinner, piece_of
from strainwatch.monitor.times import LATEST, iso
from strainwatch.storage import archive, corrections
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.records import LIVE, Json

RAW = "raw"
_THINNED_SAMPLES, _WHOLE_SAMPLES = 2**16, 2**13  # in a piece


@dataclass(frozen=True)
class Source:
    path: Path
    title: str  # for the log
    columns: list[str]
    unit: str | None
    rate: float | None
    start: float | None
    hints: Hints

    def blocks(self, size: int) -> Iterator[Floats]:
        with open_recording(self.path, self.hints) as recording:
            for block in recording.blocks(recording.choose(self.columns)):
                yield from (block[at : at + size] for at in range(0, len(block), size))


def queue_import(database: Database, name: str, plan: Plan, source: Source, reason: str) -> int:
    """Gives the correction's number. A fault anywhere in the file leaves nothing behind."""
    settings, unit, rate, start = _describe(source, plan.epochs[0].settings)
    monitored = [entry for entry in archive.entries(database, name) if entry.tape == LIVE]
    live = plan.locate(monitored)
    begun, period = live[0].start if live else None, 1 / rate if rate else 0.0
    total = count = sum(map(len, source.blocks(_THINNED_SAMPLES)))
    dated = start is not None
    if start is None:
        end = begun or time.time()
        start = end - total * period
    else:
        if begun is not None and start + (total - 1) * period > begun - period / 2:
            count = max(math.ceil((begun - start) / period - 0.5), 0) if period else 0
        end = start + (count - 1) * period
    if total and not count:
        raise InputError(
            f"{source.title} starts at {iso(start)}, but monitoring began at {iso(begun or 0)}; "
            "if its clock was wrong, give its start"
        )
    if dated and any(e.start <= end and start <= e.end for e in monitored[: -len(live) or None]):
        raise InputError(f"{source.title} reaches back into the time of the part before")
    if not -LATEST < start <= end < LATEST:
        raise InputError(f"{source.title} holds no samples, or its rate is wrong")

    facts = {"file": source.title, "count": count, "left_out": total - count}
    facts |= {"start": start, "end": end, "dated": dated, "unit": unit}
    with database.writing() as connection:
        number = corrections.add(connection, name, "import", reason, facts, "uploading")
    try:
        digest = _write_tape(database, name, number, source, settings, (count, start, rate or 0.0))
        with database.writing() as connection:
            corrections.amend(
                connection, number, arguments=facts | {"digest": digest}, state="queued"
            )
    except BaseException as error:
        cause = str(error) if isinstance(error, InputError | StorageError) else "it was broken off"
        with suppress(StorageError), database.writing() as connection:
            corrections.refuse(connection, number, name, cause)
        raise
    return number


def _describe(
    source: Source, settings: Json
) -> tuple[Json, str | None, float | None, float | None]:
    """The settings that read the file, and its unit, rate and start."""
    if source.path.exists() and not source.path.is_file():
        raise InputError(f"{source.title} is not a regular file")
    gauges = len(calibrations_of(Analysis(**settings)))
    with open_recording(source.path, source.hints) as recording:
        columns = recording.choose(source.columns)
        if len(columns) != gauges:
            names = [column.name for column in columns]
            raise InputError(f"the channel takes {gauges} of its columns; choose among {names}")
        units = {find_unit(column.unit or "") or column.unit for column in columns}
        if len(units) > 1 and not source.unit:
            raise InputError("its columns differ in unit; convert them to one")
    unit, timing = source.unit or columns[0].unit, columns[0].timing
    rate = source.rate or timing.rate
    if unit in (None, RAW):
        unit = None
        if "rate" in settings and not math.isclose(rate or 0, settings["rate"], rel_tol=0.01):
            raise InputError(f"raw readings need the rate of the filter, {settings['rate']:g} Hz")
    else:
        try:
            settings = in_unit(settings, unit)
        except SettingsError as error:
            raise InputError(f"{error}; if they are raw readings, give the unit {RAW}") from None
    return settings, unit, rate, timing.start if source.start is None else source.start


def _write_tape(
    database: Database,
    name: str,
    tape: int,
    source: Source,
    settings: Json,
    timing: tuple[int, float, float],
) -> str:
    """Gives a digest of the samples."""
    (count, start, rate), position, used = timing, 0, 0
    thinner, digest = Thinner(settings), hashlib.sha256()
    calibrations = calibrations_of(Analysis(**settings))
    for block in source.blocks(_THINNED_SAMPLES if thinner.thins else _WHOLE_SAMPLES):
        if not len(samples := np.ascontiguousarray(block[: count - position])):
            break
        digest.update(samples.tobytes())
        marks = usable(samples, calibrations).astype(np.uint8)
        ticks = np.array([(len(samples), start + (position / rate if rate else 0), rate)], TICKS)
        chunk = thinner.chunk(samples, marks, ticks, whole=position < settings["zero"])
        piece = piece_of(chunk, tape, position, squeeze=True)
        with database.writing() as connection:
            archive.append(connection, [(name, piece)])
        position, used = position + len(samples), used + int(marks.sum())
    if position != count:
        raise InputError(f"{source.title} changed while it was read")
    if not used:
        raise InputError(f"{source.title} holds no usable sample; its unit is probably wrong")
    return digest.hexdigest()
