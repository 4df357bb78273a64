"""This module reads a recording into the loads that `shorten` cuts, and labels the result."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from strainwatch.models.jit.kernel import Floats
from strainwatch.models.shortening.mission import condition_channel
from strainwatch.models.shortening.search import ConditionedChannel
from strainwatch.models.units import find_unit
from strainwatch.monitor.cli.file_channels import (
    NO_USABLE_SAMPLE,
    RAW_SETTINGS,
    FileChannel,
    group_columns,
    make_channel,
)
from strainwatch.monitor.cli.output.result_warnings import print_warnings
from strainwatch.monitor.cli.output.terminal import progress_bar
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.files.columns import Column, split_unit
from strainwatch.monitor.files.recording import Recording
from strainwatch.monitor.files.writing.signals import Signal

_MAX_VALUES = 50_000_000  # of all columns together, which are in memory several times over


def choose_channels(
    columns: list[Column], settings: dict[str, Any], rate: float | None
) -> list[FileChannel]:
    """Returns a channel for each column, or for each group of joined ones.

    Beside strains and stresses, a column in another unit is carried: it is only cut with them.
    """
    groups = group_columns(columns, settings)
    has_gauge = any(find_unit(column.unit or "") for column in columns)
    may_carry = has_gauge and len(groups) > 1 and not (settings["unit"] or settings["bridge"])
    channels = []
    for group in groups:
        is_carried = may_carry and not find_unit(group[0].unit or "")
        channels.append(make_channel(group, [], RAW_SETTINGS if is_carried else settings, rate))
    return channels


def read_loads(
    recording: Recording, label: str, channels: Sequence[FileChannel], *, named: bool
) -> tuple[list[FileChannel], list[ConditionedChannel]]:
    """Returns the channels that have usable samples, and their loads, and prints any warnings.

    An empty channel is an error if the user `named` it. The progress bar shows the `label`.
    """
    columns = [column for channel in channels for column in channel.columns]
    samples = _read_whole(recording, columns, label)
    usable, loads, first = [], [], 0
    for channel in channels:
        raw, first = samples[:, first : first + len(channel.columns)], first + len(channel.columns)
        try:
            loads.append(condition_channel(channel.analysis, raw))
        except ValueError:
            if named:
                raise InputError(f"column {channel.name!r} {NO_USABLE_SAMPLE}") from None
            continue
        usable.append(channel)
        channel.analysis.update(raw, channel.sample_times(0, len(raw)))
        print_warnings(
            channel.summarise(channel.analysis.read()),
            spikes_removed=channel.analysis.settings["despike"] == "remove",
            rejected_bridged=True,
        )
    if not loads:
        raise InputError(f"it {NO_USABLE_SAMPLE}")
    return usable, loads


def signal_of(channels: Sequence[FileChannel], samples: Floats) -> Signal:
    """Returns the samples with the names, units and rate that the output file needs."""
    names, units = [], []
    for channel in channels:
        for column in channel.columns:
            name = split_unit(column.name)[0] or str(column.number)
            names.append(f"column {name}" if name.isdecimal() else name)
            units.append(channel.analysis.settings.get("unit"))
    return Signal(samples, names, units, channels[0].timing.rate)


def _read_whole(recording: Recording, columns: list[Column], label: str) -> Floats:
    blocks, size = [np.empty((0, len(columns)))], 0
    with progress_bar(label, 1) as show:
        for block in recording.blocks(columns):
            if (size := size + block.size) > _MAX_VALUES:
                raise InputError(
                    f"shorten takes up to {_MAX_VALUES:,} values; choose fewer columns, or split it"
                )
            blocks.append(block.copy())
            show(recording.progress)
    return np.concatenate(blocks)
