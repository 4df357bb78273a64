"""This module draws a service's channels and alerts, for `status` and `demo`."""

from collections.abc import Callable, Sequence

from rich.console import Group
from rich.table import Table
from rich.text import Text

from strainwatch.monitor.cli.api_client import JsonObject, Status
from strainwatch.monitor.cli.output.terminal import console, format_count, table
from strainwatch.monitor.common.formatting import chance, duration, figure, percent, printable

_STYLES = {
    "ok": "green",
    "inspect": "yellow",
    "changed": "yellow",
    "changed critically": "red",
    "warning": "yellow",
    "critical": "red",
    "failed": "bold red",
    "cleared": "green",
    "paused": "cyan",
    "at rest": "cyan",
}
_BAR_WIDTH = 10  # characters
_MAX_UNMEASURED_SHARE = 0.02
_MIN_WIDTH_FOR_BARS = 71  # characters, beside the names of the channels and models
_MIN_LAG_SHOWN = 2.0  # seconds


def status_report(status: Status, hidden: int = 0) -> Group:
    """Returns the channels, problems and alerts. `hidden` counts channels that were left out."""
    health, channels, alerts, deliveries, assets = status
    lines = [Text(f"and {hidden:,} with less of their life used", "dim")] if hidden else []
    if health["lag"] >= _MIN_LAG_SHOWN:
        lines.append(Text(f"\nThe service is {duration(health['lag'])} behind.", "yellow"))
    for problem in health["problems"]:
        lines.append(Text(f"\nThe service is not healthy: {printable(problem)}", "red"))
    for delivery in deliveries:
        if delivery["error"]:
            what = f"Alerts do not reach {delivery['target']} ({delivery['waiting']} waiting)"
            lines.append(Text("\n" + printable(f"{what}: {delivery['error']}"), "red"))
    if alerts:
        lines += [Text("\nLatest alerts", "bold"), *map(alert_line, alerts)]
    if not assets:
        return Group(channel_table(channels), *lines)
    ranked = (name for asset in assets for name in asset["channels"])
    places = {name: place for place, name in enumerate(ranked)}
    by_asset = sorted(channels, key=lambda channel: places.get(channel["name"], len(places)))
    return Group(asset_table(assets), "", channel_table(by_asset), *lines)


def asset_table(assets: Sequence[JsonObject]) -> Table:
    """Returns a row for each asset."""
    grid = table("Asset", "State", ">Life used", "Most worn", ">Usage", "Least left")
    for asset in assets:
        usage, life_used, health = asset["usage"] or {}, asset["life_used"], asset["health"]
        words = [asset["level"], health != "ok" and health, asset["paused"] and "paused"]
        state = ", ".join(filter(None, words)) or "ok"
        lefts = {level: asset[f"seconds_to_{level}"] for level in ("critical", "failure")}
        mark = _doubt(asset)
        left = _usage_left(usage, mark) or _next_left(lefts, duration, mark)
        grid.add_row(
            printable(asset["name"]),
            Text(state, _STYLES.get(state.partition(",")[0], "magenta")),
            "" if life_used is None else percent(life_used) + mark,
            asset["worst_channel"],
            "" if usage.get("total") is None else _in_units(usage["total"], usage),
            "" if life_used is None else left,
        )
    return grid


def channel_table(channels: list[JsonObject]) -> Group:
    """Returns a row for each channel, and notes below. A narrow terminal gets fewer columns."""
    width = console().width
    name_widths = (
        max((len(channel[key] or "") for channel in channels), default=0)
        for key in ("name", "governing_model")
    )
    wide, has_bar = width >= 100, width - sum(name_widths) >= _MIN_WIDTH_FOR_BARS
    left = "Left" if any(channel.get("usage") for channel in channels) else "Time left"
    headings = [">Life used", *[""] * has_bar, ">Crack", "Model", left, ">Samples"]
    grid = table("Channel", "State", *headings, *[">Cycles"] * wide)
    notes = []
    for channel in channels:
        state, life_used = _state(channel), channel["life_used"]
        probability, mark = channel.get("crack_probability"), _doubt(channel)
        size = max((one.get("crack_size", 0) for one in channel["models"].values()), default=0)
        style = _STYLES.get(state.partition(",")[0], "magenta")
        filled = round(_BAR_WIDTH * min(life_used or 0, 1))
        bar = Text("█" * filled, style) + Text("·" * (_BAR_WIDTH - filled), "dim")
        grid.add_row(
            printable(channel["name"]),
            Text(state, style),
            "" if life_used is None else percent(life_used) + mark,
            *["" if life_used is None else bar] * has_bar,
            f"{size:.3g} mm" if size else "" if probability is None else chance(probability),
            printable(channel["governing_model"]) if life_used else "",
            _usage_left(channel.get("usage"), mark) or _time_left(channel["forecast"], mark),
            format_count(channel["samples"]),
            *[f"{channel['cycles']:,.1f}"] * wide,
        )
        if note := _note(channel):
            notes.append(Text(printable(f"{channel['name']}: {note}")))
    if any(map(_doubt, channels)):
        notes.append(Text("A figure with ? is from a gauge that is not sound.", "dim"))
    return Group(grid, *([Text()] if notes else []), *notes)


def model_table(channels: list[JsonObject]) -> Table:
    """Returns the life used, with a row for each model and a column for each channel."""
    grid = table("Model", *(f">{printable(channel['name'])}" for channel in channels))
    for id_ in dict.fromkeys(id_ for channel in channels for id_ in channel["models"]):
        readings = (channel["models"].get(id_) for channel in channels)
        grid.add_row(printable(id_), *(percent(r["life_used"]) if r else "" for r in readings))
    return grid


def alert_line(alert: JsonObject) -> Text:
    when = alert["time"][:19].replace("T", " ")
    level = Text(f"{alert['level']:8}", _STYLES.get(alert["level"], ""))
    return Text.assemble(f"{when} UTC  ", level, "  ", printable(alert["message"]))


def _doubt(summary: JsonObject) -> str:
    """Returns the mark of a figure from an unsound gauge."""
    return (
        "?"
        if summary["health"] in ("faulty", "halted") and summary["life_used"] is not None
        else ""
    )


def _next_left(lefts: dict[str, float | None], text_of: Callable[[float], str], mark: str) -> str:
    """Returns what is left to the first of these levels that the part has not yet reached.

    The `mark` goes after the figure.
    """
    for level, left in lefts.items():
        if left is None:
            return "unknown"
        if left:
            return f"{text_of(left)}{mark} to {level}"
    return ""


def _time_left(forecast: JsonObject | None, mark: str) -> str:
    if not forecast:
        return ""
    lefts = {level: forecast[f"to_{level}"] for level in ("critical", "failure")}
    seconds = {level: left and left["seconds"] for level, left in lefts.items()}
    return _next_left(seconds, duration, mark)


def _in_units(amount: float, usage: JsonObject) -> str:
    return f"{figure(amount)} {printable(usage['unit'])}"


def _usage_left(usage: JsonObject | None, mark: str) -> str:
    if not (usage and usage["to_failure"]):
        return ""
    lefts = {level: usage[f"to_{level}"] for level in ("critical", "failure")}
    return _next_left(lefts, lambda left: _in_units(left, usage), mark)


def _state(channel: JsonObject) -> str:
    """Returns the alert level and the gauge's health. It is "ok" only if all is well."""
    level, health = channel["stream"]["level"], channel["health"]
    if change := channel["stream"].get("change_level"):
        changed = "changed" if change == "warning" else "changed critically"
        level = f"{level}, {changed}" if level else changed
    if 0 < (channel["stream"].get("inspect_at") or 0) <= (channel.get("crack_probability") or 0):
        level = level or "inspect"
    fault = channel["faults"][0] if health == "faulty" else health
    rest = "paused" if channel.get("paused") else channel["stream"].get("at_rest") and "at rest"
    return ", ".join(filter(None, [level, health != "ok" and fault, rest])) or "ok"


def _note(channel: JsonObject) -> str:
    stream = channel["stream"]
    figures = {
        "samples rejected": channel["rejected"],
        "samples missing": channel["missing"],
        "samples excluded": channel["excluded"],
        "samples waiting": stream["waiting"],
        "samples counted out of order": stream.get("out_of_order"),
        "samples repeated": stream["repeated"],
        "spikes": channel["spikes"],
        "malformed messages": stream["malformed"],
    }
    notes = [f"{what} {format_count(number)}" for what, number in figures.items() if number]
    if channel["rejected"] or channel["missing"]:
        notes.append(f"{percent(channel['share_counted'] or 0)} counted")
    if stream.get("change_level"):
        notes.append(
            f"response changed by {channel['response_change']:+.1%}, so the forecast is held"
        )
    if (usage := channel.get("usage")) and usage["total"] is None and channel["samples"]:
        notes.append("its usage counter has not been read")
    elif usage and usage.get("unknown") == "counter stopped":
        notes.append("its usage counter has stopped")
    elif usage and usage.get("unmeasured", 0) > _MAX_UNMEASURED_SHARE * (usage["total"] or 0):
        notes.append(f"not measured for {_in_units(usage['unmeasured'], usage)}")
    notes += channel["faults"]
    notes += [f"excluded until {until}"] if (until := stream.get("excluded_until")) else []
    notes += [f"gauge {gauge} does not match the others" for gauge in stream["stalled"]]
    notes += [f"warning {name}" for name in channel["warnings"]]
    return "; ".join(notes + ([stream["problem"]] if stream["problem"] else []))
