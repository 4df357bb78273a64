"""strainwatch status"""

import os
from http import HTTPStatus
from pathlib import Path
from typing import Any

import httpx
import orjson
from rich.console import Group
from rich.table import Table
from rich.text import Text

from strainwatch.monitor.addresses import is_loopback
from strainwatch.monitor.cli.terminal import console, count, duration, percent, printable, table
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
_ALERTS_SHOWN = 10
_NOTABLE_LAG = 2.0  # seconds


def show_status(config: Path | None, url: str | None, as_json: bool) -> None:
    token, pinned = None, None
    if url is None and config:
        from strainwatch.monitor.config.load import load_table  # slow to import

        http = load_table(config, "http").http
        url, token, pinned = http.url, http.token, http.cert_file
    token = token or os.environ.get("STRAINWATCH_TOKEN")
    health, channels, alerts = fetch(url or "http://127.0.0.1:8080", token, pinned)
    if as_json:
        print(orjson.dumps({"channels": channels}, option=orjson.OPT_INDENT_2).decode())
        return
    console().print(channel_table(channels))
    if health["lag"] >= _NOTABLE_LAG:
        console().print(f"\nThe service is {duration(health['lag'])} behind.", style="yellow")
    for problem in health["problems"]:
        console().print(f"\nThe service is not healthy: {printable(problem)}", style="red")
    if alerts:
        console().print("\nLatest alerts", style="bold")
        console().print(Group(*map(alert_line, alerts)))


def fetch(
    url: str, token: str | None = None, pinned: Path | None = None
) -> tuple[Json, list[Json], list[Json]]:
    """A service's health, its channels and its latest alerts. No error quotes the token."""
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
            health = client.get("/healthz").json()
            return {key: health[key] for key in ("problems", "lag")}, channels, alerts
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
    wide = console().width >= 100
    grid = table("Channel", "State", ">Life used", "", "Model", ">Samples", *[">Cycles"] * wide)
    notes = []
    for channel in channels:
        state, life_used = _state(channel), channel["life_used"]
        style = _STYLES.get(state.partition(",")[0], "magenta")
        filled = round(_BAR * min(life_used or 0, 1))
        grid.add_row(
            printable(channel["name"]),
            Text(state, style),
            "" if life_used is None else percent(life_used),
            ""
            if life_used is None
            else Text("█" * filled, style) + Text("·" * (_BAR - filled), "dim"),
            printable(channel["governing_model"]) if life_used else "",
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
