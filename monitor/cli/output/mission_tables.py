"""What `shorten` prints."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from rich.table import Table

from strainwatch.models import Mission
from strainwatch.models.shortening.wavelets import Group
from strainwatch.monitor.cli.playing import Channel
from strainwatch.monitor.cli.terminal import (
    console,
    count,
    duration,
    figure,
    printable,
    table,
    write_json,
)
from strainwatch.monitor.files.writing.signals import Signal

_MOST_BUMPS = 200
_STATISTICS = {"rms": "RMS", "deviation": "RMS about the mean", "kurtosis": "Kurtosis"}


def print_mission_as_json(mission: Mission, channels: Sequence[Channel], signal: Signal) -> None:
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
    mission: Mission, channels: Sequence[Channel], signal: Signal, outputs: Sequence[Path]
) -> None:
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
                groups = (_described(group, signal.rate) for group in mission.groups[column])
                out.print(f"Wavelet levels and their energy: {', '.join(groups)}", style="dim")
            out.print(_bumps(mission, i, signal.rate))
            if (more := len(mission.bumps) - _MOST_BUMPS) > 0:
                out.print(f"And {more:,} that do less damage; --json lists all.")
            out.print()
        out.print(f"Figures of {name}", style="bold")
        out.print(_comparison(mission, i, columns, signal))
        out.print()
    if mission.note:
        out.print(mission.note, soft_wrap=True)
    before, after = mission.before.samples, mission.after.samples
    names = printable(" and ".join(map(str, outputs)))
    out.print(f"Wrote {names}: {after:,} of {before:,} samples.", soft_wrap=True)


def _described(group: Group, rate: float | None) -> str:
    levels = f"{group.first}-{group.last}" if group.last > group.first else str(group.first)
    band = f" (up to {figure(rate / 2**group.first)} Hz)" if rate else ""
    return f"{levels}{band} {group.energy:.0%}"


def _bumps(mission: Mission, channel: int, rate: float | None) -> Table:
    totals = {id_: total for id_, total in mission.after.damage[channel].items() if total}
    ends = [">From, s", ">To, s"] if rate else [">From sample", ">To"]
    grid = table(">Bump", *ends, *(f">{id_}" for id_ in totals))
    numbered = sorted(
        enumerate(mission.bumps, 1),
        key=lambda one: -sum(one[1].damage[channel][id_] / of for id_, of in totals.items()),
    )
    for number, bump in sorted(numbered[:_MOST_BUMPS], key=lambda one: one[0]):
        span = [count(bump.start + 1), count(bump.stop)]
        if rate:
            span = [f"{sample / rate:,.3f}" for sample in (bump.start, bump.stop)]
        grid.add_row(str(number), *span, *(_damage(bump.damage[channel][id_]) for id_ in totals))
    return grid


def _comparison(mission: Mission, channel: int, columns: range, signal: Signal) -> Table:
    before, after = mission.before, mission.after
    grid = table("", ">Before", ">After", ">Ratio")

    def add(title: str, was: float | None, now: float | None, texts: Sequence[str]) -> None:
        grid.add_row(title, *texts, f"{now / was:.1%}" if was and now is not None else "–")

    sizes = before.samples, after.samples
    add("Samples", *sizes, [count(size) for size in sizes])
    if rate := signal.rate:
        add("Length", *sizes, [duration(size / rate) for size in sizes])
    for column in columns:
        of = f" of {printable(signal.names[column])}" if len(columns) > 1 else ""
        for key, title in _STATISTICS.items():
            was, now = (asdict(figures.statistics[column])[key] for figures in (before, after))
            add(title + of, was, now, ["–" if one is None else figure(one) for one in (was, now)])
    for id_, was in before.damage[channel].items():
        now = after.damage[channel][id_]
        add(f"Damage by {id_}", was, now, [_damage(was), _damage(now)])
    return grid


def _damage(damage: float) -> str:
    return f"{damage:.2e}" if damage else "0"
