"""This benchmark times the service against a plain script, with every commit durable.

    PYTHONPATH=tests python benchmarks/throughput.py [CASE ...]

Both read from Mosquitto. The service runs `esd` and `ifd` on 32 channels. The script,
baseline_script.py, only counts, and always gets JSON. Each is stopped while its messages are queued
at the broker, and is timed from when it continues to its last commit.
Samples are microstrain with two decimals, or the same as float32.
"""

import argparse
import json
import os
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import paho.mqtt.client as paho
from harness import (
    Floats,
    Spread,
    band_limited,
    bridge,
    print_table,
    ratio,
    require,
    run_interleaved,
    white,
)
from in_process import RATE, binary_message
from sqlalchemy import make_url

from strainwatch.storage import queries
from strainwatch.storage.database import Database
from support.servers import Mosquitto, wait_for
from support.service import Service, channel_table

CHANNELS = [f"g{number:02}" for number in range(32)]
SCRIPT_BLOCKS, SERVICE_BLOCKS = 32, 384  # for each channel in a round, which takes about a second
DISTINCT_BLOCKS = 1024  # of the signal; each channel starts at another of them
CASES = {
    "band-limited-1000": (band_limited, 1000),
    "white-1000": (white, 1000),
    "bridge-1000": (bridge, 1000),
    "band-limited-100": (band_limited, 100),
    "band-limited-1": (band_limited, 1),
}
# Saving a backlog that only this benchmark builds up would stall the broker within a round.
BROKER = "allow_anonymous true\nautosave_interval 3600"
POLL_SECONDS, MAX_WAIT_SECONDS = 0.005, 120.0


class Blocks:
    """Encodes a signal as native messages."""

    def __init__(self, samples: Floats, size: int) -> None:
        blocks = samples.round(2).reshape(-1, size)
        self.size, self._start = size, time.time()
        self._texts = [json.dumps(block.tolist()).encode() for block in blocks]
        self._floats = [block.astype("<f4").tobytes() for block in blocks]

    def message(self, channel: int, number: int, *, binary: bool) -> bytes:
        at = (number + channel * DISTINCT_BLOCKS // len(CHANNELS)) % DISTINCT_BLOCKS
        index = number * self.size
        when = self._start + index / RATE
        if binary:
            return binary_message(index, when, self._floats[at])
        facts = b'"run": 1, "index": %d, "time": %.3f, "rate": %d' % (index, when, RATE)
        return b'{%s, "samples": %s}' % (facts, self._texts[at])


def publish(port: int, messages: list[tuple[str, bytes]]) -> None:
    """Returns once the broker has them all."""
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.max_inflight_messages = 0
    client.connect("127.0.0.1", port)
    sent = [client.publish(topic, payload, qos=1) for topic, payload in messages]
    while not sent[-1].is_published():
        if client.loop():
            raise SystemExit("the broker closed the publisher's connection")
    client.disconnect()


class Cost(NamedTuple):
    """The seconds that each message took."""

    elapsed: float
    cpu: float


class Consumer(ABC):
    """A process that counts the channels under one topic."""

    def __init__(self, process: subprocess.Popen[bytes], port: int, topic: str) -> None:
        self._process, self._port, self.topic, self._sent = process, port, topic, 0

    @abstractmethod
    def samples(self, channel: str) -> int:
        """Returns how many of the channel's samples are committed."""

    @abstractmethod
    def cycles(self, channel: str) -> float:
        """Returns the channel's cycles, with the residue as half cycles."""

    def consume(self, blocks: Blocks, count: int, *, binary: bool = False) -> Cost:
        """Has the process count the next blocks of every channel, and returns the cost."""
        messages = [
            (f"{self.topic}/{name}", blocks.message(channel, number, binary=binary))
            for number in range(self._sent, self._sent + count)
            for channel, name in enumerate(CHANNELS)
        ]
        self._sent += count
        total = self._sent * blocks.size
        self._process.send_signal(signal.SIGSTOP)
        try:
            publish(self._port, messages)
            start, cpu = time.perf_counter(), self._cpu_seconds()
        finally:
            self._process.send_signal(signal.SIGCONT)
        while self.samples(CHANNELS[-1]) < total:  # the last message is for that channel
            require(time.perf_counter() - start < MAX_WAIT_SECONDS, f"{self.topic} lacks samples")
            time.sleep(POLL_SECONDS)
        elapsed, cpu = time.perf_counter() - start, self._cpu_seconds() - cpu
        require(all(self.samples(name) == total for name in CHANNELS), f"{self.topic}'s samples")
        return Cost(elapsed / len(messages), cpu / len(messages))

    def _cpu_seconds(self) -> float:
        """Of all its threads, in the program and in the kernel."""
        fields = Path(f"/proc/{self._process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Strainwatch(Consumer):
    def __init__(self, stack: ExitStack, folder: Path, broker: Mosquitto) -> None:
        url = f"sqlite:///{folder}/service.db"
        tables = "".join(channel_table(name, models=["esd", "ifd"]) for name in CHANNELS)
        service = Service(folder, f'[storage]\nurl = "{url}"\n{tables}', broker.url).launch()
        stack.callback(service.kill)
        wait_for(lambda: service.health() == 200, "the service", MAX_WAIT_SECONDS)
        self._database = stack.enter_context(closing(Database(make_url(url))))
        super().__init__(service.process, broker.port, "rig")

    def samples(self, channel: str) -> int:
        return int(self._summary(channel)["samples"])

    def cycles(self, channel: str) -> float:
        return float(self._summary(channel)["cycles"])

    def _summary(self, channel: str) -> dict[str, Any]:
        return queries.summaries(self._database, channel)[0]


class Script(Consumer):
    def __init__(self, stack: ExitStack, folder: Path, broker: Mosquitto) -> None:
        program, path = Path(__file__).with_name("baseline_script.py"), folder / "script.db"
        command = [sys.executable, program, str(broker.port), "script/+", path]
        process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        stack.callback(process.kill)
        if not (process.stdout and process.stdout.readline()):
            raise SystemExit("the script did not start")
        self._database = stack.enter_context(closing(sqlite3.connect(path)))
        super().__init__(process, broker.port, "script")

    def samples(self, channel: str) -> int:
        return self._row(channel)[0]

    def cycles(self, channel: str) -> float:
        _, closed, residue = self._row(channel)
        return closed + np.count_nonzero(np.diff(np.frombuffer(residue))) / 2

    def _row(self, channel: str) -> tuple[int, int, bytes]:
        query = "SELECT samples, closed, residue FROM gauges WHERE topic = ?"
        rows = self._database.execute(query, [f"{self.topic}/{channel}"]).fetchall()
        return rows[0] if rows else (0, 0, b"")


@contextmanager
def consumers() -> Iterator[tuple[Consumer, Consumer]]:
    """Starts the script and the service, with their databases in the current folder.

    The temporary folder may be in memory, where a commit costs nothing.
    """
    with ExitStack() as stack:
        made = stack.enter_context(tempfile.TemporaryDirectory(prefix=".throughput-", dir="."))
        folder = Path(made).resolve()
        broker = stack.enter_context(Mosquitto(folder, BROKER))
        yield Script(stack, folder, broker), Strainwatch(stack, folder, broker)


def measure(blocks: Blocks, rounds: int) -> dict[str, list[Cost]]:
    with consumers() as (script, service):
        for binary in (False, True):
            script.consume(blocks, SCRIPT_BLOCKS)
            service.consume(blocks, SCRIPT_BLOCKS, binary=binary)
            for name in CHANNELS:
                theirs, ours = script.cycles(name), service.cycles(name)
                require(theirs == ours, f"{name} has {ours} cycles, and by pyLife {theirs}")
        trials = {
            "script, JSON": lambda: script.consume(blocks, SCRIPT_BLOCKS),
            "service, JSON": lambda: service.consume(blocks, SERVICE_BLOCKS),
            "service, binary": lambda: service.consume(blocks, SERVICE_BLOCKS, binary=True),
        }
        return run_interleaved(trials, rounds)


def rows(cases: list[str], rounds: int) -> Iterator[list[object]]:
    for case in cases:
        make, size = CASES[case]
        if (samples := make(DISTINCT_BLOCKS * size)) is None:
            continue
        costs = measure(Blocks(samples, size), rounds)
        script = [cost.elapsed for cost in costs["script, JSON"]]
        for who, own in costs.items():
            yield [
                f"{case.rpartition('-')[0]}, {size:,}",
                who,
                Spread.of(1 / cost.elapsed for cost in own),
                Spread.of(size / cost.elapsed / 1e6 for cost in own),
                Spread.of(1e6 * cost.cpu for cost in own),
                ratio(script, [cost.elapsed for cost in own]),
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--rounds", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}; choose from {', '.join(CASES)}")
    headings = ["Signal, samples in a message", "Who", "Messages/s", "Million samples/s"]
    headings += ["CPU µs a message", "Times the script"]
    print_table(headings, rows(arguments.cases or list(CASES), arguments.rounds))


if __name__ == "__main__":
    main()
