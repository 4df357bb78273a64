"""This module reads Parquet through pyarrow."""

from contextlib import ExitStack
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa

from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.arrow import copy_floats
from strainwatch.monitor.files.binary.common import (
    DETECTION_SAMPLES,
    check_channel_count,
    check_sample_count,
    corruption_reported,
    import_library,
    short_message,
)
from strainwatch.monitor.files.binary.reader_process import renew_cpu_limit
from strainwatch.monitor.files.columns import (
    Column,
    clean_name,
    guess_role,
    split_unit,
    with_timing,
)
from strainwatch.monitor.files.recording import ColumnGroups, GroupBlocks, Recording
from strainwatch.monitor.files.text.cells import Notation
from strainwatch.monitor.files.text.describe import describe_columns
from strainwatch.monitor.files.text.headings import Heading
from strainwatch.monitor.files.timing import seconds_in, timing_from_numbers, timing_from_seconds

_MAX_ROWS, _MAX_CELLS = 2**16, 2**22  # in one block


class Parquet(Recording):
    """A recording in a Parquet file. A column's unit is in its metadata or in its name."""

    format_name = "Parquet"
    requirement = "pyarrow.parquet", "all"  # the module, and the extra that installs it

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start.startswith(b"PAR1\x15") or start == b"PAR1"

    def __init__(self, file: BinaryIO, stack: ExitStack) -> None:
        with corruption_reported(self.format_name):
            self._file = import_library(*self.requirement).ParquetFile(
                file, buffer_size=2**20, pre_buffer=False, page_checksum_verification=True
            )
            stack.callback(self._file.close)
            check_channel_count(width := self._file.metadata.num_columns)
            check_sample_count(self._file.metadata.num_rows, file)
            first = next(self._batches(DETECTION_SAMPLES, width), None)
            fields = [] if first is None else zip(first.schema, first.columns, strict=True)
            self.columns = with_timing([_column(n, *pair) for n, pair in enumerate(fields, 1)])

    def _batches(self, rows: int, width: int, names: list[str] | None = None) -> Any:
        rows = min(rows, _MAX_CELLS // max(width, 1))
        return self._file.iter_batches(rows, columns=names, use_threads=False)

    def _read_groups(self, groups: ColumnGroups) -> GroupBlocks:
        names = self._file.schema_arrow.names
        wanted = list(dict.fromkeys(names[c.number - 1] for group in groups for c in group))
        done, rows = 0, self._file.metadata.num_rows
        with corruption_reported(self.format_name):
            for batch in self._batches(_MAX_ROWS, len(wanted), wanted):
                if (done := done + len(batch)) > rows:
                    break
                self.progress = done / rows
                for i, group in enumerate(groups):
                    series = [_floats(batch[names[c.number - 1]], c.name) for c in group]
                    yield i, np.column_stack(series)
            if done != rows:
                raise ValueError(f"it promises {rows:,} rows, and has another number")


def _column(number: int, field: Any, first: Any) -> Column:
    """Describes a column from its Arrow field and its first values."""
    renew_cpu_limit()
    stem, unit = split_unit(name := clean_name(field.name))
    stated = field.metadata or {}
    unit = clean_name((stated.get(b"unit") or stated.get(b"units") or b"").decode()) or unit
    column, kind = Column(number, name or str(number), unit, "text"), field.type
    if pa.types.is_temporal(kind):
        ticks = first.cast(pa.int64() if kind.bit_width == 64 else pa.int32())
        factor = seconds_in(getattr(kind, "unit", "d" if kind.bit_width == 32 else "ms")) or 1
        seconds = _floats(ticks, stem) * factor
        return column._replace(role="time", timing=timing_from_seconds(seconds))
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        rows = [[cell or ""] for cell in first.to_pylist()]
        return describe_columns([Heading(name, unit)], rows, Notation())[0]._replace(number=number)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        values = _floats(first, name)
        column = column._replace(role=guess_role(stem, unit, values))
        if column.role == "time":
            return column._replace(timing=timing_from_numbers(stem, unit, values))
    return column


def _floats(values: Any, name: str) -> Floats:
    try:
        floats = values if values.type == pa.float64() else values.cast(pa.float64(), safe=False)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
        cause = short_message(error)
        raise InputError(f"column {name!r} is not numbers ({cause}); choose another") from None
    copy_floats([floats], samples := np.empty(len(floats)))
    return samples
