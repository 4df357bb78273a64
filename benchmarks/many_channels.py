"""This benchmark sends many channels at 1 kHz, in one-second blocks, to a service on one core.

PYTHONPATH=tests python benchmarks/many_channels.py [CHANNELS ...] [--format binary|json] [--age S]

The parts are first aged without the broker, since a new part's forecast is remade at every block.
"""

import argparse
import asyncio
import io
import itertools
import os
import tempfile
import time
from collections import defaultdict
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson
from harness import Floats, band_limited, print_table, require, rounded
from in_process import RATE, binary_message, in_process_service
from processes import Usage
from relay import Relay, publish_packet, publisher

from strainwatch.monitor.config.load import load_config
from support.servers import Mosquitto, free_port, wait_for
from support.service import Service, channel_table, figures, reference

MODELS = ["esd", "ifd"]
AGE, AGEING_BLOCK = 600, 30  # seconds
WARM_UP, SECONDS = 3, 30  # for each way of arriving; in the two, each archive is compressed once
INTERVAL, NEW_INTERVAL_AT = 60, 20  # seconds of the history, and into each measurement
REQUEST_SECONDS = 0.53  # between requests, so that they meet every moment of a second
PATHS = {
    "/healthz": "/healthz",
    "One channel": "/api/v1/channels/c0",
    "Overview": "/dashboard/overview",
    "All channels": "/api/v1/channels",
    "/metrics": "/metrics",
}
# An open dashboard asks every two seconds. The last two are for programs, which ask less often.
REQUESTS = [*["/healthz", "One channel", "Overview"] * 5, "All channels", "/metrics"]


class Rigs:
    """Publishes the same long signal on every channel, each from a different starting point."""

    def __init__(
        self, channels: int, format_: str, broker: asyncio.Transport, past: Floats
    ) -> None:
        self._past = past
        self.topics = [f"rig/c{channel}" for channel in range(channels)]
        self.sent: dict[str, list[float]] = {topic: [] for topic in self.topics}
        self._broker, self._is_binary, self._second = broker, format_ == "binary", 0
        signal = band_limited((channels + WARM_UP + 2 * SECONDS) * RATE).reshape(-1, RATE)
        self._blocks = signal.astype("<f4") if self._is_binary else signal.round(2)
        self._encoded = [
            block.tobytes() if self._is_binary else orjson.dumps(block.tolist())
            for block in self._blocks
        ]
        self._clock = time.time()

    def signal(self, channel: int) -> Floats:
        return np.concatenate([self._past, *self._blocks[channel : channel + self._second]])

    async def publish(self, seconds: int, *, together: bool) -> None:
        """Publishes a block a second on each channel, all at once or spread over the second."""
        self._clock = (self._clock // INTERVAL + 2) * INTERVAL - NEW_INTERVAL_AT
        start, count = time.monotonic() + 0.1, len(self.topics)
        for second in range(seconds):
            packets = [self._packet(channel) for channel in range(count)] if together else []
            for channel, topic in enumerate(self.topics):
                due = start + second + (0 if together else channel / count)
                if (wait := due - time.monotonic()) > 0:
                    await asyncio.sleep(wait)
                self.sent[topic].append(due)  # so a publisher that lags counts against the service
                self._broker.write(packets[channel] if together else self._packet(channel))
            self._second, self._clock = self._second + 1, self._clock + 1
            await asyncio.sleep(start + second + 0.9 - time.monotonic())

    def _packet(self, channel: int) -> bytes:
        index = len(self._past) + self._second * RATE
        samples = self._encoded[channel + self._second]
        if self._is_binary:
            payload = binary_message(index, self._clock, samples)
        else:
            facts = {"run": "1", "index": index, "time": self._clock, "rate": RATE}
            payload = orjson.dumps(facts | {"samples": orjson.Fragment(samples)})
        number = self._second * len(self.topics) + channel
        return publish_packet(self.topics[channel], payload, number)


class Measured(NamedTuple):
    load: list[str]  # the cells of one row of each table
    api: list[str]


async def wait_for_commits(rigs: Rigs, relay: Relay) -> None:
    async with asyncio.timeout(120):
        while any(len(relay.acknowledged[t]) < len(sent) for t, sent in rigs.sent.items()):
            await asyncio.sleep(0.05)


async def measure(service: Service, rigs: Rigs, relay: Relay, *, together: bool) -> Measured:
    answers: dict[str, list[float]] = defaultdict(list)

    def ask(name: str) -> None:
        began = time.monotonic()
        service.get(PATHS[name]).raise_for_status()
        answers[name].append(1e3 * (time.monotonic() - began))

    before = Usage.of(service.process.pid)
    publishing = asyncio.create_task(rigs.publish(SECONDS, together=together))
    names = itertools.cycle(REQUESTS)
    while not publishing.done():
        await asyncio.gather(asyncio.to_thread(ask, next(names)), asyncio.sleep(REQUEST_SECONDS))
    await publishing
    await wait_for_commits(rigs, relay)
    after = Usage.of(service.process.pid)
    waits = [
        np.subtract(relay.acknowledged[topic][-SECONDS:], sent[-SECONDS:])
        for topic, sent in rigs.sent.items()
    ]
    seconds = after.time - before.time
    load = [
        *map(rounded, 1e3 * np.percentile(waits, [50, 99, 100])),
        f"{(after.cpu - before.cpu) / seconds:.0%}",
        rounded(after.peak / 1e6),
        rounded((after.written - before.written) / seconds / 1e6),
    ]
    api = [f"{rounded(np.median(times))} / {rounded(max(times))}" for times in answers.values()]
    return Measured(load, api)


def check(service: Service, rigs: Rigs) -> None:
    channels = service.get(PATHS["All channels"]).json()["channels"]
    counted = [channel["samples"] for channel in channels]
    require(counted == [len(rigs.signal(0))] * len(rigs.topics), "not every sample was counted")
    for number in {0, len(channels) // 2, len(channels) - 1}:
        offline = reference(rigs.signal(number), models=MODELS)
        require(figures(channels[number]) == offline, f"channel {number} and its offline analysis")


def launch_on(core: int, service: Service) -> None:
    own = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {core})  # which a child inherits
    service.launch()
    os.sched_setaffinity(0, own)


def age_parts(service: Service, seconds: int) -> Floats:
    """Ages every channel's part by so many seconds, and returns the samples that each counted."""
    past = band_limited(AGE * RATE, seed=1).astype("<f4").astype(np.float64)
    past = np.resize(past, seconds * RATE)
    with in_process_service(load_config(service.config)) as in_process:
        in_process.send(np.array_split(past, 1 + seconds // AGEING_BLOCK))
    return past


async def run(
    channels: int, format_: str, age: int, folder: Path, core: int
) -> dict[str, Measured]:
    tables = "".join(channel_table(f"c{number}", models=MODELS) for number in range(channels))
    with Mosquitto(folder) as broker:
        relay, port = Relay(broker.port), free_port()
        async with await asyncio.start_server(relay.serve, "127.0.0.1", port):
            service = Service(folder / "service", tables, f"mqtt://127.0.0.1:{port}")
            past = age_parts(service, age)
            transport = await publisher(broker.port)
            rigs = Rigs(channels, format_, transport, past)
            try:
                launch_on(core, service)
                await asyncio.to_thread(wait_for, lambda: service.health() == 200, "serve", 120)
                await rigs.publish(WARM_UP, together=False)
                await wait_for_commits(rigs, relay)
                found = {
                    name: await measure(service, rigs, relay, together=name == "together")
                    for name in ("spread", "together")
                }
                check(service, rigs)
                return found
            finally:
                transport.close()
                with redirect_stdout(io.StringIO()):  # its log
                    await asyncio.to_thread(service.close)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channels", type=int, nargs="*", default=[250, 500, 750, 1000])
    parser.add_argument("--format", choices=["binary", "json"], default="binary")
    parser.add_argument("--age", type=int, default=AGE, help="seconds of signal")
    arguments = parser.parse_args()
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[:-1] or cores)
    found = {}
    for channels in arguments.channels:
        with tempfile.TemporaryDirectory() as folder:
            measured = asyncio.run(
                run(channels, arguments.format, arguments.age, Path(folder), cores[-1])
            )
        found |= {f"{channels:,}, {way}": one for way, one in measured.items()}
    case = "Channels, arrivals"
    print("From publishing to the acknowledgement, which follows the commit:\n")
    headings = [case, "Median, ms", "99%, ms", "Most, ms", "CPU", "Peak MB", "MB written a second"]
    print_table(headings, ([name, *one.load] for name, one in found.items()))
    print("The API's answers meanwhile, in ms, median / most:\n")
    print_table([case, *PATHS], ([name, *one.api] for name, one in found.items()))


if __name__ == "__main__":
    main()
