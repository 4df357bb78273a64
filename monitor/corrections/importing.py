"""This module copies a logger's file into the archive, and queues its import."""

import hashlib
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from strainwatch.models import Analysis, SettingsError
from strainwatch.models.archive.chunk import TIME_AXIS
from strainwatch.models.corrections.sample_editor import usable
from strainwatch.models.internals import calibrations_of
from strainwatch.models.jit.kernel import Floats
from strainwatch.models.units import find_unit
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.common.times import MAX_UNIX_TIME, iso
from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.files.recording import ReadOptions
from strainwatch.monitor.journal.reader import first_unsaved_time
from strainwatch.monitor.parts.archive_writer import ChunkMaker, stored_chunk
from strainwatch.monitor.parts.plan import Plan, settings_for_unit
from strainwatch.storage import archive, corrections
from strainwatch.storage.database import Database
from strainwatch.storage.errors import StorageError
from strainwatch.storage.rows import LIVE, Json

RAW = "raw"
_THINNED_SAMPLES, _WHOLE_SAMPLES = 2**16, 2**13  # in a chunk


@dataclass(frozen=True)
class ImportRequest:
    """A file to import, and what the user has said about it."""

    path: Path
    title: str  # for the log
    columns: list[str]
    unit: str | None
    rate: float | None
    start: float | None
    read_options: ReadOptions

    def blocks(self, size: int) -> Iterator[Floats]:
        with open_recording(self.path, self.read_options) as recording:
            for block in recording.blocks(recording.choose(self.columns)):
                yield from (block[at : at + size] for at in range(0, len(block), size))


def queue_import(
    database: Database, name: str, plan: Plan, request: ImportRequest, reason: str
) -> int:
    """Returns the correction's number. A fault anywhere in the file leaves nothing behind."""
    settings, unit, rate, start = _describe(request, plan.epochs[0].settings)
    monitored = [chunk for chunk in archive.list_chunks(database, name) if chunk.origin == LIVE]
    live = plan.locate(monitored)
    begun = live[0].start if live else first_unsaved_time(database, name)
    period = 1 / rate if rate else 0.0
    total = count = sum(map(len, request.blocks(_THINNED_SAMPLES)))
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
            f"{request.title} starts at {iso(start)}, but monitoring began at {iso(begun or 0)}; "
            "if its clock was wrong, give its start"
        )
    if dated and any(e.start <= end and start <= e.end for e in monitored[: -len(live) or None]):
        raise InputError(f"{request.title} reaches back into the time of the part before")
    if not -MAX_UNIX_TIME < start <= end < MAX_UNIX_TIME:
        raise InputError(f"{request.title} holds no samples, or its rate is wrong")

    facts = {"file": request.title, "count": count, "left_out": total - count}
    facts |= {"start": start, "end": end, "dated": dated, "unit": unit}
    with database.writing() as connection:
        number = corrections.add(connection, name, "import", reason, facts, "uploading")
    try:
        digest = _archive_file(
            database, name, number, request, settings, (count, start, rate or 0.0)
        )
        with database.writing() as connection:
            corrections.update_row(
                connection, number, arguments=facts | {"digest": digest}, state="queued"
            )
    except BaseException as error:
        cause = str(error) if isinstance(error, InputError | StorageError) else "it was broken off"
        with suppress(StorageError), database.writing() as connection:
            corrections.refuse(connection, number, name, cause)
        raise
    return number


def _describe(
    request: ImportRequest, settings: Json
) -> tuple[Json, str | None, float | None, float | None]:
    """Returns the settings that read the file, and its unit, rate and start."""
    if request.path.exists() and not request.path.is_file():
        raise InputError(f"{request.title} is not a regular file")
    gauges = len(calibrations_of(Analysis(**settings)))
    with open_recording(request.path, request.read_options) as recording:
        columns = recording.choose(request.columns)
        if len(columns) != gauges:
            names = [column.name for column in columns]
            raise InputError(f"the channel takes {gauges} of its columns; choose among {names}")
        units = {find_unit(column.unit or "") or column.unit for column in columns}
        if len(units) > 1 and not request.unit:
            raise InputError("its columns differ in unit; convert them to one")
    unit, timing = request.unit or columns[0].unit, columns[0].timing
    rate = request.rate or timing.rate
    if unit in (None, RAW):
        unit = None
        if "rate" in settings and not math.isclose(rate or 0, settings["rate"], rel_tol=0.01):
            raise InputError(f"raw readings need the rate of the filter, {settings['rate']:g} Hz")
    else:
        try:
            settings = settings_for_unit(settings, unit)
        except SettingsError as error:
            raise InputError(f"{error}; if they are raw readings, give the unit {RAW}") from None
    return settings, unit, rate, timing.start if request.start is None else request.start


def _archive_file(
    database: Database,
    name: str,
    origin: int,
    request: ImportRequest,
    settings: Json,
    timing: tuple[int, float, float],
) -> str:
    """Archives the file's samples under this origin. Returns a digest of them."""
    (count, start, rate), position, used = timing, 0, 0
    chunk_maker, digest = ChunkMaker(settings), hashlib.sha256()
    calibrations = calibrations_of(Analysis(**settings))
    for block in request.blocks(_THINNED_SAMPLES if chunk_maker.thins else _WHOLE_SAMPLES):
        if not len(samples := np.ascontiguousarray(block[: count - position])):
            break
        digest.update(samples.tobytes())
        marks = usable(samples, calibrations).astype(np.uint8)
        time_axis = np.array(
            [(len(samples), start + (position / rate if rate else 0), rate)], TIME_AXIS
        )
        chunk = chunk_maker.chunk(samples, marks, time_axis, keep_all=position < settings["zero"])
        row = stored_chunk(chunk, origin, position, compress=True)
        with database.writing() as connection:
            archive.append(connection, [(name, row)])
        position, used = position + len(samples), used + int(marks.sum())
    if position != count:
        raise InputError(f"{request.title} changed while it was read")
    if not used:
        raise InputError(f"{request.title} holds no usable sample; its unit is probably wrong")
    return digest.hexdigest()
