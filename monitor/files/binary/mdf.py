"""This module reads ASAM MDF through asammdf, which applies the file's conversions."""

import logging
from collections import Counter
from typing import Any

import numpy as np

from strainwatch.models.jit.kernel import Floats
from strainwatch.monitor.common.times import MAX_UNIX_TIME
from strainwatch.monitor.files.binary.channels import ChannelRecording
from strainwatch.monitor.files.binary.common import (
    DETECTION_SAMPLES,
    check_channel_count,
    check_sample_count,
    import_library,
)
from strainwatch.monitor.files.binary.reader_process import renew_cpu_limit
from strainwatch.monitor.files.columns import Column, Role, clean_name, guess_role
from strainwatch.monitor.files.timing import Timing, timing_from_seconds

_SYNC_TIME = 1  # a master channel's sync type; others are angle, distance and index


class Mdf(ChannelRecording):
    """A recording in MDF 3 or 4. Each of its channel groups has its own time base."""

    format_name = "MDF"
    requirement = "asammdf", "mdf"  # the module, and the extra that installs it

    @staticmethod
    def recognises(start: bytes) -> bool:
        return start.startswith((b"MDF     ", b"UnFinMF "))

    def _read_header(self) -> None:
        logging.getLogger("asammdf").disabled = True
        self._mdf = import_library(*self.requirement).MDF(self._file, process_bus_logging=False)
        self._stack.callback(self._mdf.close)
        groups = self._mdf.groups
        check_channel_count(sum(len(group.channels) for group in groups))
        for group in groups:
            check_sample_count(group.channel_group.cycles_nr, self._file)
        self._locations = [  # of each column: its group's index, and its own within the group
            (g, i) for g, group in enumerate(groups) for i in range(len(group.channels))
        ]
        names = Counter(clean_name(groups[g].channels[i].name) for g, i in self._locations)
        timings = [self._timing(g) for g in range(len(groups))]
        for number, (g, i) in enumerate(self._locations, 1):
            name = clean_name(groups[g].channels[i].name)
            length = groups[g].channel_group.cycles_nr
            renew_cpu_limit()
            first = self._signal(number - 1, 0, min(DETECTION_SAMPLES, length))
            unit = clean_name(first.unit or "") or None
            role: Role = "text"
            if self._mdf.masters_db.get(g) == i:
                role = "time"
            elif first.samples.ndim == 1 and first.samples.dtype.kind in "iuf":
                role = guess_role(name, unit, first.samples.astype(np.float64))
            group = getattr(groups[g].channel_group, "acq_name", None) or g + 1  # none in MDF 3
            path = f"{clean_name(group)}/{name}" if names[name] > 1 else name
            self.columns.append(Column(number, path, unit, role, timings[g], g, (name,)))
            self._lengths.append(length)

    def _timing(self, group: int) -> Timing:
        renew_cpu_limit()
        master, channels = self._mdf.masters_db.get(group), self._mdf.groups[group].channels
        if master is None or getattr(channels[master], "sync_type", _SYNC_TIME) != _SYNC_TIME:
            return Timing()
        times = self._mdf.get_master(group, record_count=DETECTION_SAMPLES)
        seconds = np.asarray(times, np.float64)
        if len(seconds) < 2:
            return Timing()
        start = self._mdf.header.start_time.timestamp() + float(seconds[0])
        rate = timing_from_seconds(seconds).rate
        return Timing(start if 0 <= start < MAX_UNIX_TIME else None, rate)

    def _signal(self, index: int, start: int, count: int) -> Any:
        group, i = self._locations[index]
        # Invalid samples are kept in place, so that they count as rejected.
        keep = {"ignore_invalidation_bits": True} if self._mdf.version >= "4" else {}
        return self._mdf.get(group=group, index=i, record_offset=start, record_count=count, **keep)

    def _read_samples(self, index: int, start: int, count: int) -> Floats:
        signal = self._signal(index, start, count)
        values = np.array(signal.samples, np.float64)
        if signal.invalidation_bits is not None:
            values[np.asarray(signal.invalidation_bits, bool)] = np.nan
        return values
