"""strainwatch demo"""

import asyncio
import logging
import socket
import tempfile
import time
from pathlib import Path

from rich.console import Console, Group
from rich.live import Live
from rich.logging import RichHandler

from strainwatch.monitor.addresses import Address, listen
from strainwatch.monitor.broker.publisher import publisher
from strainwatch.monitor.cli.compiling import on_first_compilation
from strainwatch.monitor.cli.status import alert_line, channel_table, fetch, model_table
from strainwatch.monitor.cli.terminal import console, log_to
from strainwatch.monitor.config.schema import Config, Mqtt
from strainwatch.monitor.demo import vehicle
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.ingest.formats.native import Message, encode
from strainwatch.monitor.service import Service
from strainwatch.monitor.tasks import first_to_end, running, stop_on_signals

_HOST = "127.0.0.1"
_TOPIC = "demo/vehicle"
_MESSAGES = 5  # in a second, which is one minute of road
_PLAIN_SECONDS = 10  # between tables, where they cannot be redrawn in place


def run_demo(mqtt_port: int | None, http_port: int | None, duration: float | None) -> None:
    out = console()
    log_to(RichHandler(console=out, show_path=False, show_time=False), logging.WARNING)
    logging.getLogger("strainwatch.monitor.alerts.targets").disabled = True  # shown from the API
    on_first_compilation(lambda notice: out.print(f"{notice.capitalize()}."))
    with tempfile.TemporaryDirectory(prefix="strainwatch-demo-") as folder:
        tables = {
            "mqtt": {"listen": _address(out, mqtt_port, 1883, "--mqtt-port")},
            "http": {"listen": _address(out, http_port, 8080, "--http-port")},
            "alerts": {"due_within": 1500},
            "channels": [
                {"topic": _TOPIC, "unit": "microstrain", **channel} for channel in vehicle.CHANNELS
            ],
            "materials": vehicle.MATERIALS,
        }
        config = Config.model_validate(tables, context={"folder": folder})
        asyncio.run(_run(config, Path(folder), out, duration))
    out.print("\nThe demo has stopped, and left nothing behind.")
    out.print("To connect your own gauge, start with: strainwatch init")


def _address(out: Console, chosen: int | None, usual: int, option: str) -> str:
    address = Address(_HOST, chosen or usual)
    try:
        listen(address, option).close()
    except InputError:
        if chosen:
            raise
        with socket.create_server((_HOST, 0)) as probe:
            address = Address(_HOST, probe.getsockname()[1])
        out.print(f"Port {usual} is taken, so this uses {address.port}. Choose one with {option}.")
    return str(address)


async def _run(config: Config, folder: Path, out: Console, duration: float | None) -> None:
    service, stop_service, stop = Service(config, folder), asyncio.Event(), stop_on_signals()

    async def show() -> None:
        await service.ready.wait()
        out.print(
            "A simulated vehicle drives a rough road, a minute of it in every second.\n"
            f"It publishes on mqtt://{config.mqtt.listen}, topic {_TOPIC}.\n"
            f"\nThe dashboard: {config.http.url}\n\n"
            "The loads, the bracket's alloy and the axle's energy constants are made up.\n"
            "Watch front-arm for about a minute. Times left are in minutes of road.\n"
            "Ctrl-C stops the demo.\n"
        )
        async with running(
            _drive(config.mqtt), _watch(f"http://{config.http.listen}", out)
        ) as jobs:
            await first_to_end(jobs, timeout=duration)

    async with running(service.run(stop_service)) as (serving,):
        try:
            async with running(show(), stop.wait()) as others:
                await first_to_end([serving, *others])
        finally:
            stop_service.set()
            await serving


async def _drive(mqtt: Mqtt) -> None:
    # The drive is dated yesterday, so that its fast clock stays out of the future.
    start, began, index = time.time() - 86400, time.monotonic(), 0
    size = vehicle.STRETCH // _MESSAGES
    async with publisher(mqtt) as publish:
        for minute in vehicle.drive():
            for at in range(0, vehicle.STRETCH, size):
                samples = {name: strain[at : at + size] for name, strain in minute.items()}
                when = start + index / vehicle.RATE
                await publish(_TOPIC, encode(Message(samples, "drive", index, when, vehicle.RATE)))
                index += size
                await asyncio.sleep(began + index / vehicle.STRETCH - time.monotonic())


async def _watch(url: str, out: Console) -> None:
    seen: set[str] = set()
    next_plain = 0.0
    with Live(console=out, auto_refresh=False) as live:
        while True:
            await asyncio.sleep(0.5)
            _, channels, alerts, _ = await asyncio.to_thread(fetch, url)
            fresh = [alert for alert in alerts if alert["id"] not in seen]
            for alert in fresh:
                seen.add(alert["id"])
                out.print(alert_line(alert), end="\n\n")
            tables = Group(channel_table(channels), "", model_table(channels))
            if out.is_terminal:
                live.update(tables, refresh=True)
            elif fresh or time.monotonic() >= next_plain:
                next_plain = time.monotonic() + _PLAIN_SECONDS
                out.print(tables, "")
