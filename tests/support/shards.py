"""This module runs shards as processes, and sends them a stream whose right result is known."""

import copy
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from support.servers import wait_for
from support.service import figures, reference


class Shards:
    """Runs shards that share the configuration, the log and the port of the `Service` in `api`."""

    def __init__(self, service):
        self.api, self.running = service, []

    def launch(self, number, count, **options):
        """Starts one shard without waiting for it, and returns it as a `Service`."""
        arguments = "serve", "--shard", f"{number}/{count}"
        self.running.append(copy.copy(self.api).launch(*arguments, **options))
        return self.running[-1]

    def start(self, count, **options):
        """Starts this many shards, and returns them once all are healthy."""
        started = [self.launch(number, count, **options) for number in range(count)]

        def all_healthy():
            if {one.health() for one in started} != {200}:
                return False
            return len(self.api.get("/healthz").json()["shards"]) == count

        wait_for(all_healthy, f"{count} shards", 180)
        return started

    def stop(self):
        """Stops every shard, and returns their exit codes."""
        for one in self.running:
            one.process.terminate()
        codes, self.running = [one.process.wait(60) for one in self.running], []
        return codes

    def close(self):
        for one in self.running:
            one.kill()
        print(self.api.log() if self.running else "")


class Stream:
    """Sends blocks of noise on `topics`, which are by channel name, and remembers the samples.

    The channels in `unindexed` send no index. Those in `steady` send one payload again and again.
    """

    def __init__(self, rig, topics, *, unindexed=(), steady=(), size=50, spread=1500):
        self._rig, self.topics, self._unindexed = rig, topics, unindexed
        self._steady = steady
        self._noise, self._size, self._spread = np.random.default_rng(1), size, spread
        self.sent = {name: [] for name in topics}

    def send(self, rounds=1):
        for _ in range(rounds):
            for name, topic in self.topics.items():
                block = self._noise.normal(0, self._spread, self._size).round(1).tolist()
                block = [1000, -1000] * 25 if name in self._steady else block
                numbering = {"run": "r", "index": len(self.sent[name])}
                numbering = {} if name in self._unindexed else numbering
                self._rig.publish(topic, {"samples": block, **numbering})
                self.sent[name] += block

    def counted(self, service, timeout=180):
        """Waits until each channel accounts for all that was sent, and returns them by name."""

        def arrived():
            found = {one["name"]: one for one in service.get("/api/v1/channels").json()["channels"]}
            counts = {name: one["samples"] + one["missing"] for name, one in found.items()}
            return all(counts.get(n, -1) >= len(sent) for n, sent in self.sent.items()) and found

        return wait_for(arrived, "every sample", timeout)

    def check(self, service, **settings):
        shown = {name: figures(one) for name, one in self.counted(service).items()}
        assert shown == {name: reference(sent, **settings) for name, sent in self.sent.items()}


@contextmanager
def sending(stream, pause=0.02):
    """Keeps the stream sending for the length of the block, with `pause` seconds between rounds."""
    done = threading.Event()

    def send_rounds():
        while not done.wait(pause):
            stream.send()

    with ThreadPoolExecutor(1) as pool:
        sender = pool.submit(send_rounds)
        try:
            yield
        finally:
            done.set()
        sender.result()


def sessions_at(broker):
    """Returns the services' client ids that have a session. It restarts Mosquitto to read them."""
    broker.stop()
    saved = (broker.folder / "mosquitto.db").read_bytes()
    broker.start()
    return {name.decode() for name in re.findall(rb"strainwatch[0-9a-f]{12}", saved)}
