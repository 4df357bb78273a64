"""ASAM MDF, through asammdf, which applies the file's conversions."""

import logging
from collections import Counter
from typing import Any

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.monitor.files.binary.channels import (
    FIRST,
    Channels,
    check_channels,
    check_length,
    library,
)
from strainwatch.monitor.files.binary.child import renew_time
from strainwatch.monitor.files.columns import Column, Role, cut, role_of
from strainwatch.monitor.files.timing import Timing, from_seconds
from strainwatch.monitor.times import LATEST

_TIME = 1  # a master channel's sync type; others are angle, distance and index


class Mdf(Channels):
    kind = "MDF"
    needs = "asammdf", "mdf"

    @staticmethod
    def fits(start: bytes) -> bool:
        return start.startswith((b"MDF     ", b"UnFinMF "))

    def _describe(self) -> None:
        logging.getLogger("asammdf").disabled = True
        self._mdf = library(*self.needs).MDF(self._file, process_bus_logging=False)
        self._stack.callback(self._mdf.close)
        groups = self._mdf.groups
        check_channels(sum(len(group.channels) for group in groups))
        for group in groups:
            check_length(group.channel_group.cycles_nr, self._file)
        self._places = [
            (g, i) for g, group in enumerate(groups) for i in range(len(group.channels))
        ]
        names = Counter(cut(groups[g].channels[i].name) for g, i in self._places)
        timings = [self._timing(g) for g in range(len(groups))]
        for number, (g, i) in enumerate(self._places, 1):
            name, length = cut(groups[g].channels[i].name), groups[g].channel_group.cycles_nr
            renew_time()
            first = self._get(number - 1, 0, min(FIRST, length))
            unit = cut(first.unit or "") or None
            role: Role = "text"
            if self._mdf.masters_db.get(g) == i:
                role = "time"
            elif first.samples.ndim == 1 and first.samples.dtype.kind in "iuf":
                role = role_of(name, unit, first.samples.astype(np.float64))
            group = getattr(groups[g].channel_group, "acq_name", None) or g + 1  # none in MDF 3
            path = f"{cut(group)}/{name}" if names[name] > 1 else name
            self.columns.append(Column(number, path, unit, role, timings[g], g, (name,)))
            self._lengths.append(length)

    def _timing(self, g: int) -> Timing:
        renew_time()
        master = self._mdf.masters_db.get(g)
        if master is None or getattr(self._mdf.groups[g].channels[master], "sync_type", 1) != _TIME:
            return Timing()
        seconds = np.asarray(self._mdf.get_master(g, record_count=FIRST), np.float64)
        if len(seconds) < 2:
            return Timing()
        start = self._mdf.header.start_time.timestamp() + float(seconds[0])
        return Timing(start if 0 <= start < LATEST else None, from_seconds(seconds).rate)

    def _get(self, index: int, start: int, count: int) -> Any:
        g, i = self._places[index]
        # Invalid samples are kept in place, so that they count as rejected.
        keep = {"ignore_invalidation_bits": True} if self._mdf.version >= "4" else {}
        return self._mdf.get(group=g, index=i, record_offset=start, record_count=count, **keep)

    def _read(self, index: int, start: int, count: int) -> Floats:
        signal = self._get(index, start, count)
        values = np.array(signal.samples, np.float64)
        if signal.invalidation_bits is not None:
            values[np.asarray(signal.invalidation_bits, bool)] = np.nan
        return values
