"""strainwatch status"""

import os
import time
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

import httpx
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.styled import Styled
from rich.table import Table
from rich.text import Text

from strainwatch.monitor.addresses import is_loopback
from strainwatch.monitor.cli.terminal import (
    console,
    count,
    duration,
    percent,
    printable,
    table,
    write_json,
)
from strainwatch.monitor.errors import InputError, ServiceError
from strainwatch.monitor.tls import pinned_context

Json = dict[str, Any]

_STYLES = {
    "ok": "green",
    "warning": "yellow",
    "critical": "red",
    "failed": "bold red",
    "cleared": "green",
}
_BAR = 10
_BESIDE_NAMES = 64  # columns that the table needs with its bars
_ALERTS_SHOWN = 10
_NOTABLE_LAG = 2.0  # seconds
_WATCH_SECONDS = 1.0


class Status(NamedTuple):
    health: Json
    channels: list[Json]
    alerts: list[Json]  # the latest
    deliveries: list[Json]


def show_status(config: Path | None, url: str | None, as_json: bool, watch: bool) -> None:
    token, pinned = None, None
    if url is None and config:
        from strainwatch.monitor.config.load import load_table  # slow to import

        http = load_table(config, "http").http
        url, token, pinned = http.url, http.token, http.cert_file
    token = token or os.environ.get("STRAINWATCH_TOKEN")
    ask = partial(fetch, url or "http://127.0.0.1:8080", token, pinned)
    if watch and as_json:
        raise InputError("--watch draws a table, so it does not go with --json")
    if watch:
        _watch(ask)
    elif as_json:
        write_json({"channels": ask().channels})
    else:
        console().print(_report(ask()))


def _watch(ask: Callable[[], Status]) -> None:
    """Until Ctrl-C. Figures that are no longer live stay, dimmed, under a line that says so."""
    out, last, heard = console(), None, ""
    with suppress(KeyboardInterrupt), Live(console=out, auto_refresh=False) as live:
        while True:
            now = time.strftime("%H:%M:%S UTC", time.gmtime())
            try:
                last, heard = ask(), now
                heading, style = Text(f"Live, {now}. Ctrl-C ends it.\n", "dim"), "none"
            except ServiceError as error:
                since = f" since {heard}" if heard else ""
                heading, style = Text(f"NO SERVICE{since}: {error}\n", "bold red"), "dim"
            if out.is_terminal:
                room = out.height - _height(out, heading)
                report = fitted_report(last, out, room) if last else Group()
                live.update(Group(heading, Styled(report, style)), refresh=True)
            else:
                out.print(Group(heading, _report(last) if last else Group()), "")
            time.sleep(_WATCH_SECONDS)


def fitted_report(status: Status, out: Console, room: int) -> Group:
    """The worst channels and the latest alerts that fit so many lines. Each is sure of half."""
    ranked = sorted(status.channels, key=lambda channel: -(channel["life_used"] or 0))

    def report(rows: int, alerts: int) -> Group:
        shown = status._replace(channels=ranked[:rows], alerts=status.alerts[-alerts:])
        return _report(shown, hidden=len(ranked[rows:]))

    def most(items: list[Json], lines: int, view: Callable[[int], Group]) -> int:
        numbers = range(1, min(len(items), lines) + 1)
        return max(bisect_right(numbers, lines, key=lambda n: _height(out, view(n))), 1)

    alerts = most(status.alerts, room // 2, lambda n: Group(*map(alert_line, status.alerts[-n:])))
    rows = most(ranked, room, lambda n: report(n, alerts))
    return report(rows, most(status.alerts, room, lambda n: report(rows, n)))


def _height(out: Console, view: RenderableType) -> int:
    return len(out.render_lines(view, pad=False))


def _report(status: Status, hidden: int = 0) -> Group:
    health, channels, alerts, deliveries = status
    lines = [Text(f"and {hidden:,} with less of their life used", "dim")] if hidden else []
    if health["lag"] >= _NOTABLE_LAG:
        lines.append(Text(f"\nThe service is {duration(health['lag'])} behind.", "yellow"))
    for problem in health["problems"]:
        lines.append(Text(f"\nThe service is not healthy: {printable(problem)}", "red"))
    for owed in deliveries:
        if owed["error"]:
            what = f"Alerts do not reach {owed['target']} ({owed['waiting']} waiting)"
            lines.append(Text("\n" + printable(f"{what}: {owed['error']}"), "red"))
    if alerts:
        lines += [Text("\nLatest alerts", "bold"), *map(alert_line, alerts)]
    return Group(channel_table(channels), *lines)


def fetch(url: str, token: str | None = None, pinned: Path | None = None) -> Status:
    """No error quotes the token."""
    try:
        base = httpx.URL(url if "://" in url else f"http://{url}")
        if not 0 < (base.port or 80) < 65536:
            raise httpx.InvalidURL(url)
        path = base.path.partition("/api/")[0].removesuffix("/docs")
        token, base = base.password or token, base.copy_with(path=path, userinfo=b"", query=None)
        with httpx.Client(
            base_url=base,
            auth=("", token) if token else None,
            verify=pinned_context(pinned) if pinned else True,
            trust_env=not is_loopback(base.host),
        ) as client:
            channels = client.get("/api/v1/channels").raise_for_status().json()["channels"]
            alerts = client.get("/api/v1/alerts", params={"limit": _ALERTS_SHOWN}).json()["alerts"]
            deliveries = client.get("/api/v1/deliveries").json()["deliveries"]
            return Status(client.get("/healthz").json(), channels, alerts, deliveries)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol):
        raise InputError("--url should be http://HOST:PORT") from None
    except httpx.TransportError as error:
        raise ServiceError(
            f"no service answers at {base} ({error}); start one with `strainwatch serve`, or "
            "point --config or --url at it"
        ) from None
    except httpx.HTTPStatusError as error:
        if error.response.status_code == HTTPStatus.UNAUTHORIZED:
            raise InputError(
                f"{base} needs its token; give --config, or set STRAINWATCH_TOKEN"
            ) from None
        raise ServiceError(f"{base} answered {printable(error.response.text[:200])}") from None
    except (ValueError, LookupError, TypeError):
        raise ServiceError("what answers at that address is not Strainwatch") from None


def channel_table(channels: list[Json]) -> Group:
    width = console().width
    names = (
        max((len(channel[key] or "") for channel in channels), default=0)
        for key in ("name", "governing_model")
    )
    wide, has_bar = width >= 100, width - sum(names) >= _BESIDE_NAMES
    headings = [">Life used", *[""] * has_bar, "Model", "Time left", ">Samples"]
    grid = table("Channel", "State", *headings, *[">Cycles"] * wide)
    notes = []
    for channel in channels:
        state, life_used = _state(channel), channel["life_used"]
        style = _STYLES.get(state.partition(",")[0], "magenta")
        filled = round(_BAR * min(life_used or 0, 1))
        bar = Text("█" * filled, style) + Text("·" * (_BAR - filled), "dim")
        grid.add_row(
            printable(channel["name"]),
            Text(state, style),
            "" if life_used is None else percent(life_used),
            *["" if life_used is None else bar] * has_bar,
            printable(channel["governing_model"]) if life_used else "",
            _time_left(channel["forecast"]),
            count(channel["samples"]),
            *[f"{channel['cycles']:,.1f}"] * wide,
        )
        if note := _note(channel):
            notes.append(Text(printable(f"{channel['name']}: {note}")))
    return Group(grid, *([Text()] if notes else []), *notes)


def model_table(channels: list[Json]) -> Table:
    """Life used, with a row for each model and a column for each channel."""
    grid = table("Model", *(f">{printable(channel['name'])}" for channel in channels))
    for id_ in dict.fromkeys(id_ for channel in channels for id_ in channel["models"]):
        readings = (channel["models"].get(id_) for channel in channels)
        grid.add_row(printable(id_), *(percent(r["life_used"]) if r else "" for r in readings))
    return grid


def alert_line(alert: Json) -> Text:
    when = alert["time"][:19].replace("T", " ")
    level = Text(f"{alert['level']:8}", _STYLES.get(alert["level"], ""))
    return Text.assemble(f"{when} UTC  ", level, "  ", printable(alert["message"]))


def _time_left(forecast: Json | None) -> str:
    """To the next level that is not yet reached."""
    for level in ("critical", "failure") if forecast else ():
        if (left := (forecast or {})[f"to_{level}"]) is None:
            return "unknown"
        if left["seconds"]:
            return f"{duration(left['seconds'])} to {level}"
    return ""


def _state(channel: Json) -> str:
    """Never "ok" unless the gauge is sound."""
    level, health = channel["stream"]["level"], channel["health"]
    fault = channel["faults"][0] if health == "faulty" else health
    return str(fault if level is None else level if health == "ok" else f"{level}, {fault}")


def _note(channel: Json) -> str:
    stream = channel["stream"]
    figures = {
        "samples rejected": channel["rejected"],
        "samples missing": channel["missing"],
        "samples excluded": channel["excluded"],
        "samples waiting": stream["waiting"],
        "samples repeated": stream["repeated"],
        "spikes": channel["spikes"],
        "malformed messages": stream["malformed"],
    }
    notes = [f"{what} {count(number)}" for what, number in figures.items() if number]
    if channel["rejected"] or channel["missing"]:
        notes.append(f"{channel['share_counted'] or 0:.1%} counted")
    notes += channel["faults"]
    notes += [f"gauge {gauge} does not match the others" for gauge in stream["stalled"]]
    notes += [f"warning {name}" for name in channel["warnings"]]
    return "; ".join(notes + ([stream["problem"]] if stream["problem"] else []))
