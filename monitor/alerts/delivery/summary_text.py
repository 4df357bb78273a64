"""This module writes a daily or weekly summary: what was used, fails next, and needs care."""

from collections.abc import Iterator, Mapping, Sequence

from strainwatch.monitor.common.formatting import duration, figure, one_line, percent
from strainwatch.monitor.common.times import from_iso
from strainwatch.monitor.schemas.asset import is_inspection_due
from strainwatch.storage.rows import Json

_MAX_LISTED = 10  # channels under each heading
_MAX_REST_SECONDS = 7 * 86_400.0  # beyond which a channel at rest may have a dead logger

# A channel's part, its life used, its usage, its samples that were lost, and the number of its
# latest correction.
Totals = tuple[str, float | None, float | None, int, int]


def totals_of(channel: Json, part: str, correction: int) -> Totals:
    usage, lost = (
        (channel.get("usage") or {}).get("total"),
        channel["missing"] + channel["rejected"],
    )
    return part, channel["life_used"], usage, lost, correction


def compose_summary(
    channels: Sequence[Json],
    now: Mapping[str, Totals],
    before: Mapping[str, Totals],
    replaced: Mapping[str, float],
    link: str,
    time: float,
) -> str:
    """Returns the text, from the channels' summaries and their totals now and at the last one.

    `replaced` has the life used of each part that has been replaced since, by its channel.
    `time` is that of this summary.
    """
    sections = {
        "What was used": list(_used(channels, now, before, replaced)) or ["No life was used."],
        "Next to fail": list(_next_to_fail(channels)) or ["No part has a forecast."],
        "Gauges that need care": list(_need_care(channels, now, before, time)) or ["None."],
    }
    texts = []
    for heading, lines in sections.items():
        more = [f"and {len(lines) - _MAX_LISTED} more"] if len(lines) > _MAX_LISTED else []
        listed = (f"- {one_line(line)}" for line in lines[:_MAX_LISTED] + more)
        texts.append("\n".join([f"{heading}:", *listed]))
    return "\n\n".join([*texts, f"{link}/"])


def _title(channel: Json) -> str:
    """Returns the channel's name, which says if its gauge is unsound."""
    name = f"{channel['label']} ({channel['name']})" if channel.get("label") else channel["name"]
    asset = f"{channel['asset']}, " if channel.get("asset") else ""
    return asset + name + " [unsound gauge]" * (channel["health"] in ("faulty", "halted"))


def _earlier(name: str, now: Mapping[str, Totals], before: Mapping[str, Totals]) -> Totals | None:
    """Returns a channel's totals at the last summary, unless they were another part's."""
    earlier = before.get(name)
    return earlier if earlier and earlier[0] == now[name][0] else None


def _used(
    channels: Sequence[Json],
    now: Mapping[str, Totals],
    before: Mapping[str, Totals],
    replaced: Mapping[str, float],
) -> Iterator[str]:
    found = []
    for channel in (channel for channel in channels if channel["life_used"] is not None):
        name, life = channel["name"], channel["life_used"]
        _, _, usage, _, correction = now[name]
        _, life_before, usage_before, _, correction_before = before.get(
            name, ("", 0, 0, 0, correction)
        )
        added, run = life - (life_before or 0.0), (usage or 0.0) - (usage_before or 0.0)
        if name in replaced:
            added, run = added + replaced[name], usage or 0.0
            text = f"replaced with {percent(replaced[name])} used; "
            text += f"the new part has used {percent(life)}"
        elif correction != correction_before or added < 0:
            run = 0.0
            text = f"from {percent(life - added)} to {percent(life)}, which includes a correction"
        else:
            text = f"{percent(added)} of its life, now {percent(life)}"
        if run > 0:
            text += f", in {figure(run)} {channel['usage']['unit']}"
        if added or name in replaced:
            found.append((-abs(added), f"{_title(channel)}: {text}"))
    return (line for _, line in sorted(found))


def _next_to_fail(channels: Sequence[Json]) -> Iterator[str]:
    found = []
    for channel in (channel for channel in channels if channel["life_used"]):
        left, usage = (channel.get("forecast") or {}).get("to_failure"), channel.get("usage") or {}
        lefts = (
            [f"{figure(usage['to_failure'])} {usage['unit']}"] if usage.get("to_failure") else []
        )
        lefts += [f"{duration(left['seconds'])} of operation"] if left and left["seconds"] else []
        is_worn = channel["stream"].get("level") in ("critical", "failed")
        if lefts or is_worn:
            text = f"{' or '.join(lefts)} left" if lefts else "no forecast"
            text = "its life is used up" if channel["life_used"] >= 1 else text
            seconds = left["seconds"] if left else 0.0 if is_worn else float("inf")
            found.append(
                (
                    seconds,
                    -channel["life_used"],
                    f"{_title(channel)}: {percent(channel['life_used'])} used, {text}",
                )
            )
    return (line for *_, line in sorted(found))


def _seconds_at_rest(stream: Json, time: float) -> float:
    last = stream.get("last_sample")
    return time - from_iso(last) if last and stream.get("at_rest") else 0.0


def _need_care(
    channels: Sequence[Json], now: Mapping[str, Totals], before: Mapping[str, Totals], time: float
) -> Iterator[str]:
    for channel in channels:
        stream, earlier = channel["stream"], _earlier(channel["name"], now, before)
        notes = [
            *channel["faults"],
            *[channel["health"]] * (channel["health"] in ("halted", "no data")),
        ]
        if (lost := now[channel["name"]][3] - (earlier[3] if earlier else 0)) > 0:
            notes.append(f"{lost:,} samples lost or rejected")
        if stream.get("change_level"):
            notes.append(f"its response has changed by {channel['response_change']:+.1%}")
        if is_inspection_due(channel):
            notes.append("its chance of a crack is past the level for an inspection")
        if (channel.get("usage") or {}).get("unknown") in ("no reading", "counter stopped"):
            notes.append("its usage counter does not rise")
        if channel.get("paused"):
            notes.append("paused, so a silence is not reported")
        elif (rest := _seconds_at_rest(stream, time)) > _MAX_REST_SECONDS:
            notes.append(f"no samples for {duration(rest)}, so check that its logger works")
        if notes:
            yield f"{_title(channel | {'health': 'ok'})}: {', '.join(notes)}"
