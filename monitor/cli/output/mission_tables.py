"""This module prints the tables and the JSON of `strainwatch shorten`."""

from collections.abc import Sequence
from pathlib import Path

from rich.table import Table

from strainwatch.models import Mission
from strainwatch.models.shortening.wavelets import Group
from strainwatch.monitor.cli.file_channels import FileChannel
from strainwatch.monitor.cli.output.terminal import (
    console,
    format_count,
    format_damage,
    table,
    write_json,
)
from strainwatch.monitor.common.formatting import duration, figure, printable
from strainwatch.monitor.files.writing.signals import Signal

_MAX_BUMPS = 200  # in a table
_STATISTICS = {"rms": "RMS", "deviation": "RMS about the mean", "kurtosis": "Kurtosis"}


def print_mission_as_json(
    mission: Mission, channels: Sequence[FileChannel], signal: Signal
) -> None:
    columns = zip(signal.names, signal.units, mission.groups, strict=True)
    triggers = zip(channels, mission.triggers, strict=True)
    document = {
        "rate": signal.rate,
        "note": mission.note,
        "columns": [
            {"name": name, "unit": unit, "groups": groups} for name, unit, groups in columns
        ],
        "channels": [{"name": channel.name, "trigger": trigger} for channel, trigger in triggers],
        "before": mission.before,
        "after": mission.after,
        "bumps": mission.bumps,
    }
    write_json(document)


def print_mission(
    mission: Mission, channels: Sequence[FileChannel], signal: Signal, outputs: Sequence[Path]
) -> None:
    """Prints each channel's bumps, and its figures before and after the shortening."""
    out, first = console(), 0
    for i, channel in enumerate(channels):
        columns, first = range(first, first + len(channel.columns)), first + len(channel.columns)
        name = printable(", ".join(signal.names[column] for column in columns))
        if not mission.before.damage[i]:
            out.print(f"{name} is no strain or stress, and is cut along with the others.\n")
            continue
        if (trigger := mission.triggers[i]) is not None:
            out.print(f"Bumps of {name}, down to {trigger:.1%} of the highest", style="bold")
            for column in columns:
                groups = (_describe_group(group, signal.rate) for group in mission.groups[column])
                out.print(f"Wavelet levels and their energy: {', '.join(groups)}", style="dim")
            out.print(_bump_table(mission, i, signal.rate))
            if (more := len(mission.bumps) - _MAX_BUMPS) > 0:
                out.print(f"And {more:,} that do less damage; --json lists all.")
            out.print()
        out.print(f"Figures of {name}", style="bold")
        out.print(_comparison_table(mission, i, columns, signal))
        out.print()
    if mission.note:
        out.print(mission.note, soft_wrap=True)
    before, after = mission.before.samples, mission.after.samples
    names = printable(" and ".join(map(str, outputs)))
    out.print(f"Wrote {names}: {after:,} of {before:,} samples.", soft_wrap=True)


def _describe_group(group: Group, rate: float | None) -> str:
    levels = f"{group.first}-{group.last}" if group.last > group.first else str(group.first)
    band = f" (up to {figure(rate / 2**group.first)} Hz)" if rate else ""
    return f"{levels}{band} {group.energy:.0%}"


def _bump_table(mission: Mission, channel: int, rate: float | None) -> Table:
    """Returns the bumps that do the most damage to this channel, in the order of time."""
    totals = {id_: total for id_, total in mission.after.damage[channel].items() if total}
    ends = [">From, s", ">To, s"] if rate else [">From sample", ">To"]
    grid = table(">Bump", *ends, *(f">{id_}" for id_ in totals))
    numbered = sorted(
        enumerate(mission.bumps, 1),
        key=lambda one: -sum(one[1].damage[channel][id_] / of for id_, of in totals.items()),
    )
    for number, bump in sorted(numbered[:_MAX_BUMPS], key=lambda one: one[0]):
        span = [format_count(bump.start + 1), format_count(bump.stop)]
        if rate:
            span = [f"{sample / rate:,.3f}" for sample in (bump.start, bump.stop)]
        damages = (format_damage(bump.damage[channel][id_]) for id_ in totals)
        grid.add_row(str(number), *span, *damages)
    return grid


def _comparison_table(mission: Mission, channel: int, columns: range, signal: Signal) -> Table:
    before, after = mission.before, mission.after
    grid = table("", ">Before", ">After", ">Ratio")

    def add(title: str, old: float | None, new: float | None, texts: Sequence[str]) -> None:
        grid.add_row(title, *texts, f"{new / old:.1%}" if old and new is not None else "–")

    sizes = before.samples, after.samples
    add("Samples", *sizes, [format_count(size) for size in sizes])
    if rate := signal.rate:
        add("Length", *sizes, [duration(size / rate) for size in sizes])
    for column in columns:
        of = f" of {printable(signal.names[column])}" if len(columns) > 1 else ""
        for key, title in _STATISTICS.items():
            old, new = (getattr(figures.statistics[column], key) for figures in (before, after))
            add(title + of, old, new, ["–" if one is None else figure(one) for one in (old, new)])
    for id_, old in before.damage[channel].items():
        new = after.damage[channel][id_]
        add(f"Damage by {id_}", old, new, [format_damage(old), format_damage(new)])
    return grid
