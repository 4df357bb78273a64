"""NI TDMS, through npTDMS, which applies the file's scaling."""

import logging
from collections import Counter, defaultdict
from typing import Any

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.monitor.files.binary.channels import (
    FIRST,
    Channels,
    check_channels,
    library,
    read_exactly,
    size_of,
)
from strainwatch.monitor.files.binary.child import renew_time
from strainwatch.monitor.files.columns import Column, cut, role_of, split_unit, with_clocks
from strainwatch.monitor.files.timing import from_numbers, from_step, seconds_in

_LEAD_IN = 28  # bytes: the tag, flags, a version, and the offsets of the next segment and the data
_BIG_ENDIAN = 1 << 6


class Tdms(Channels):
    kind = "TDMS"
    needs = "nptdms", "tdms"

    @staticmethod
    def fits(start: bytes) -> bool:
        return start.startswith(b"TDSm")

    def _describe(self) -> None:
        nptdms = library(*self.needs)
        library("nptdms.log", "tdms").log_manager.set_level(logging.ERROR)
        self._check_segments()
        groups = self._stack.enter_context(nptdms.TdmsFile.open(self._file)).groups()
        self._channels = [channel for group in groups for channel in group.channels()]
        check_channels(len(self._channels))
        self._lengths = [len(channel) for channel in self._channels]
        names = Counter(channel.name for channel in self._channels)
        by_base = defaultdict(list)
        for i, channel in enumerate(self._channels):
            renew_time()
            column = self._column(i, names[channel.name] > 1)
            by_base[column.base].append(column)
        self.columns = [column for own in by_base.values() for column in with_clocks(own)]
        self.columns.sort(key=lambda column: column.number)

    def _check_segments(self) -> None:
        """npTDMS reads a file that was cut short as far as it goes, with only a warning."""
        at, size = 0, size_of(self._file)
        while at < size:
            self._file.seek(at)
            lead_in = read_exactly(self._file, _LEAD_IN)
            length = int.from_bytes(lead_in[12:20], "big" if lead_in[4] & _BIG_ENDIAN else "little")
            if not self.fits(lead_in) or at + _LEAD_IN + length > size:
                raise EOFError(f"the segment at byte {at:,} is incomplete")
            at += _LEAD_IN + length
        self._file.seek(0)

    def _column(self, index: int, name_recurs: bool) -> Column:
        channel = self._channels[index]
        properties, own = channel.properties, cut(channel.name)
        path = f"{cut(channel.group_name)}/{own}"
        stem, unit = split_unit(own)
        stated = properties.get("unit_string") or properties.get("NI_UnitDescription")
        unit = cut(stated) if stated else unit
        began = properties.get("wf_start_time")
        start = None if began is None else float(_seconds(began))
        step = properties.get("wf_increment", 0) * (
            seconds_in(properties.get("wf_xunit_string")) or 1
        )
        timing = from_step(step, start and start + properties.get("wf_start_offset", 0))
        base = (len(channel), timing if timing.start else channel.group_name)
        name = path if name_recurs else own
        column = Column(index + 1, name, unit, "text", timing, base, (path, own))
        if channel.dtype.kind not in "iufM":
            return column
        first = self._read(index, 0, min(FIRST, len(channel)))
        role = "time" if channel.dtype.kind == "M" else role_of(stem, unit, first)
        if role == "time":
            timing = from_numbers(stem, unit, first)
        return column._replace(role=role, timing=timing)

    def _read(self, index: int, start: int, count: int) -> Floats:
        values = self._channels[index].read_data(start, count)
        return np.asarray(_seconds(values) if values.dtype.kind == "M" else values, np.float64)


def _seconds(times: Any) -> Any:
    return (times - np.datetime64(0, "s")) / np.timedelta64(1, "s")
