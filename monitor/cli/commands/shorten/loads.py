"""strainwatch shorten"""

import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from strainwatch.models import SettingsError
from strainwatch.models.kernel import Floats
from strainwatch.models.shortening.mission import load_of, mission_of
from strainwatch.models.shortening.search import Load
from strainwatch.models.shortening.wavelets import Levels
from strainwatch.models.units import find_unit
from strainwatch.monitor.channels.summary import summarise
from strainwatch.monitor.cli.choosing import AS_IT_IS, NOTHING_USABLE, channel_of, groups_of
from strainwatch.monitor.cli.compiling import compiling_explained
from strainwatch.monitor.cli.doubts import doubts_about
from strainwatch.monitor.cli.mission_tables import print_mission, print_mission_as_json
from strainwatch.monitor.cli.options import check_rate
from strainwatch.monitor.cli.playing import Channel, times_of
from strainwatch.monitor.cli.terminal import printable, progress_bar, spinner
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.columns import Column, split_unit
from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.files.recording import Hints, Recording
from strainwatch.monitor.files.writing.signals import Signal, check_fit, format_of, write_signal
from strainwatch.monitor.files.writing.whole import SIGNALS, check_writable, spare

MOST_VALUES = 50_000_000  # of all columns together, which are in memory several times over
_GROUP = re.compile(r"\s*([0-9]{1,3})\s*(?:(-)\s*([0-9]{1,3})?\s*)?")


class Wishes(NamedTuple):
    outputs: list[Path]
    damage_only: bool
    groups: Levels | None
    trigger: float | None
    as_json: bool


def parse_groups(text: str | None) -> Levels | None:
    if text is None:
        return None
    groups = []
    for piece in text.split(","):
        if not (match := _GROUP.fullmatch(piece)):
            raise InputError("--groups should be wavelet levels, as in 1-3,4,5-")
        last = match[3] or (None if match[2] else match[1])
        groups.append((int(match[1]), None if last is None else int(last)))
    return groups


@compiling_explained()
def shorten_file(
    path: Path,
    wanted: list[str],
    settings: dict[str, Any],
    wishes: Wishes,
    *,
    rate: float | None,
    hints: Hints,
) -> None:
    check_rate(rate)
    for output in wishes.outputs:
        spare(path, "--output", output)
        check_writable(output, SIGNALS)
    with open_recording(path, hints) as recording:
        channels = _channels(recording.choose(wanted), settings, rate)
        columns = [column for channel in channels for column in channel.columns]
        for output in wishes.outputs:
            check_fit(format_of(output), len(columns), channels[0].timing.rate, "give --rate")
        loads = _loads(channels, _read(recording, columns, path), named=bool(wanted))
    channels = [channels[i] for i in loads]
    try:
        with spinner("Shortening"):
            mission = mission_of(
                list(loads.values()),
                damage_only=wishes.damage_only,
                groups=wishes.groups,
                trigger=wishes.trigger,
            )
    except SettingsError as error:
        raise InputError(re.sub("^(?=groups:|trigger:)", "--", str(error))) from None
    signal = _signal_of(channels, mission.samples)
    for output in wishes.outputs:
        write_signal(output, signal)
    if wishes.as_json:
        print_mission_as_json(mission, channels, signal)
    else:
        print_mission(mission, channels, signal, wishes.outputs)


def _channels(columns: list[Column], settings: dict[str, Any], rate: float | None) -> list[Channel]:
    """Beside strains and stresses, a column in another unit is only cut along with them."""
    groups = groups_of(columns, settings)
    has_gauge = any(find_unit(column.unit or "") for column in columns)
    may_carry = has_gauge and len(groups) > 1 and not (settings["unit"] or settings["bridge"])
    return [
        channel_of(group, [], AS_IT_IS if is_carried else settings, rate)
        for group in groups
        for is_carried in [may_carry and not find_unit(group[0].unit or "")]
    ]


def _read(recording: Recording, columns: list[Column], path: Path) -> Floats:
    blocks, size = [np.empty((0, len(columns)))], 0
    with progress_bar(path.name, 1) as show:
        for block in recording.blocks(columns):
            if (size := size + block.size) > MOST_VALUES:
                raise InputError(
                    f"shorten takes up to {MOST_VALUES:,} values; choose fewer columns, or split it"
                )
            blocks.append(block.copy())
            show(recording.progress)
    return np.concatenate(blocks)


def _loads(channels: Sequence[Channel], samples: Floats, *, named: bool) -> dict[int, Load]:
    """By the channel's place. An empty column is left out, unless it was `named`."""
    loads, first = {}, 0
    for i, channel in enumerate(channels):
        raw, first = samples[:, first : first + len(channel.columns)], first + len(channel.columns)
        try:
            loads[i] = load_of(channel.analysis, raw)
        except ValueError:
            if named:
                raise InputError(f"column {channel.name!r} {NOTHING_USABLE}") from None
            continue
        channel.analysis.update(raw, times_of(channel.timing, 0, len(raw)))
        settings = channel.analysis.settings
        summary = summarise(channel.name, settings.get("unit"), channel.analysis.read())
        doubts = list(doubts_about(summary, removed=settings["despike"] == "remove"))
        if summary.rejected:
            doubts.append(f"rejected samples: {summary.rejected:,}, bridged by straight lines")
        for doubt in doubts:
            print(f"strainwatch: column {printable(channel.name)!r}: {doubt}", file=sys.stderr)
    if not loads:
        raise InputError(f"it {NOTHING_USABLE}")
    return loads


def _signal_of(channels: Sequence[Channel], samples: Floats) -> Signal:
    names, units = [], []
    for channel in channels:
        for column in channel.columns:
            name = split_unit(column.name)[0] or str(column.number)
            names.append(f"column {name}" if name.isdecimal() else name)
            units.append(channel.analysis.settings.get("unit"))
    return Signal(samples, names, units, channels[0].timing.rate)
