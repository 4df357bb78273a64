"""This benchmark sends many channels at 1 kHz, in one-second blocks, to a service on one core.

    PYTHONPATH=tests python benchmarks/many_channels.py [CHANNELS ...] [--rosettes] [--seconds S]

The parts are new at the start, when they cost most. In the end the service is killed while the rigs
go on, and started again.
"""

import argparse
import asyncio
import itertools
import random
import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from harness import band_limited, print_table, rounded
from in_process import RATE
from processes import Usage
from rigs import Installation, installation
from throughput import DISTINCT_BLOCKS, script_cpu_seconds

SECONDS, RESTART_SECONDS = 600, 45
REQUEST_SECONDS = 0.33  # between requests, so that they meet every moment of a second
PATHS = {
    "/healthz": "/healthz",
    "One channel": "/api/v1/channels/c{}",
    "Overview": "/dashboard/overview",
    "All channels": "/api/v1/channels",
    "/metrics": "/metrics",
}
# An open dashboard asks every two seconds. The last two are for programs, which ask less often.
REQUESTS = [*["/healthz", *["One channel"] * 4, "Overview"] * 15, "All channels", "/metrics"]


class Measured(NamedTuple):
    load: list[str]  # the cells of one row of each table
    api: list[str]


async def sustain(
    running: Installation, seconds: int, script_cpu: float, together: bool
) -> Measured:
    service, rigs, relay = running.service, running.rigs, running.relay
    answers: dict[str, list[float]] = defaultdict(list)
    unshown, chance = [], random.Random(1)  # the age of the oldest block that the API lacks

    def ask(name: str) -> None:
        began, channel = time.monotonic(), chance.randrange(len(rigs.topics))
        answer = service.get(PATHS[name].format(channel)).raise_for_status()
        answers[name].append(1e3 * (time.monotonic() - began))
        if name == "One channel":
            lacking = rigs.sent[rigs.topics[channel]][answer.json()["samples"] // RATE :]
            unshown.append(time.monotonic() - lacking[0] if lacking else 0.0)

    before = Usage.of(service.process.pid)
    publishing = asyncio.create_task(rigs.publish(seconds, together=together))
    names = itertools.cycle(REQUESTS)
    while not publishing.done():
        await asyncio.gather(asyncio.to_thread(ask, next(names)), asyncio.sleep(REQUEST_SECONDS))
    await publishing
    sent_until = time.monotonic()
    async with asyncio.timeout(600):
        while any(len(relay.acknowledged[topic]) < seconds for topic in rigs.topics):
            await asyncio.sleep(0.05)
    after = Usage.of(service.process.pid)
    waits = [np.subtract(relay.acknowledged[topic], sent) for topic, sent in rigs.sent.items()]
    cpu = (after.cpu - before.cpu) / seconds / len(rigs.topics)
    load = [
        " / ".join(map(rounded, np.percentile(waits, [50, 99]))),
        " / ".join(map(rounded, np.percentile(unshown, [50, 99]))),
        f"{(after.cpu - before.cpu) / (max(after.time, sent_until) - before.time):.0%}",
        rounded(1e6 * cpu),
        rounded(cpu / script_cpu),
        rounded(after.peak / 1e6),
        rounded((after.written - before.written) / seconds / 1e6),
    ]
    api = [f"{rounded(np.median(answers[p]))} / {rounded(max(answers[p]))}" for p in PATHS]
    return Measured(load, api)


async def restart(running: Installation) -> str:
    """Kills the service under load. Returns the seconds until it acknowledges messages again."""
    publishing = asyncio.create_task(running.rigs.publish(RESTART_SECONDS))
    await asyncio.sleep(2)
    await asyncio.to_thread(running.service.kill)
    began = time.monotonic()
    await running.start()
    acknowledged = running.relay.acknowledged
    while max(times[-1] for times in acknowledged.values()) < began:
        await asyncio.sleep(0.1)
    seconds = time.monotonic() - began
    await publishing
    return rounded(seconds)


async def run(channels: int, arguments: argparse.Namespace, script_cpu: float) -> Measured:
    async with installation(channels, arguments.format, rosettes=arguments.rosettes) as running:
        measured = await sustain(running, arguments.seconds, script_cpu, arguments.together)
        if not arguments.no_restart:
            measured.load.append(await restart(running))
        await running.check()
        return measured


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("channels", type=int, nargs="*", default=[2000, 4000])
    parser.add_argument("--format", choices=["binary", "json"], default="binary")
    parser.add_argument("--rosettes", action="store_true", help="in place of single gauges")
    parser.add_argument("--together", action="store_true", help="send each second's blocks at once")
    parser.add_argument("--seconds", type=int, default=SECONDS, help="32 or more")
    parser.add_argument("--no-restart", action="store_true")
    arguments = parser.parse_args()
    signal = band_limited(DISTINCT_BLOCKS * RATE)
    found = {}
    for channels in arguments.channels:
        script_cpu = script_cpu_seconds(signal)
        found[f"{channels:,}"] = asyncio.run(run(channels, arguments, script_cpu))
    case = "Rosettes" if arguments.rosettes else "Gauges"
    headings = [case, "Acknowledged, s, median / 99%", "In the API, s, median / 99%", "CPU"]
    headings += ["CPU µs a block", "Over the script's", "Peak MB", "MB written a second"]
    headings += ["Restart, s"] * (not arguments.no_restart)
    print_table(headings, ([name, *one.load] for name, one in found.items()))
    print("The API's answers meanwhile, in ms, median / most:\n")
    print_table([case, *PATHS], ([name, *one.api] for name, one in found.items()))


if __name__ == "__main__":
    main()
