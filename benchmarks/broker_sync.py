"""This benchmark measures what the embedded broker's `sync_interval` costs, from rig to commit.

    python benchmarks/broker_sync.py [FOLDER]

FOLDER is on the disk to measure; the default is the system's temporary folder.
"""

import os
import statistics
import struct
import sys
import tempfile
import threading
import time
from pathlib import Path

import paho.mqtt.client as paho

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from support.service import Service, channel_table
from support.signals import noise

INTERVALS = (0, 1, 120)  # seconds
LOADS = ((100, 1), (100, 20), (10_000, 20))  # samples in a message, and messages in flight
SECONDS, ROUNDS = 6.0, 3  # the wait for the last commit adds up to a second


def fsync_seconds(folder):
    times = []
    with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
        for _ in range(200):
            start = time.perf_counter()
            file.write(bytes(500))
            os.fsync(file.fileno())
            times.append(time.perf_counter() - start)
    return statistics.median(times)


def messages_per_second(service, size, in_flight):
    body, before = noise(size, 500).astype("<f4").tobytes(), service.channel()["samples"]
    window = threading.Semaphore(in_flight)
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_publish = lambda *_: window.release()
    client.connect("127.0.0.1", service.port)
    client.loop_start()
    sent, start = 0, time.perf_counter()
    while time.perf_counter() - start < SECONDS and window.acquire():
        header = struct.pack("<4sHHQqdd", b"SWB1", 3, 1, 1, before + sent * size, 0, 0)
        client.publish("rig/arm", header + body, qos=1)
        sent += 1
    service.counted(before + sent * size)
    elapsed = time.perf_counter() - start
    client.disconnect()
    client.loop_stop()
    return sent / elapsed


def measure(folder):
    """Returns each case's messages a second. The cases take turns, to share any change in load."""
    services = {
        interval: Service(
            folder / str(interval),
            channel_table(models=["swt"]),
            mqtt=f"sync_interval = {interval}",
        )
        for interval in INTERVALS
    }
    rates = {(load, interval): [] for load in LOADS for interval in INTERVALS}
    try:
        for service in services.values():
            messages_per_second(service.start(), *LOADS[0])  # the first may compile
        for _ in range(ROUNDS):
            for (load, interval), found in rates.items():
                found.append(messages_per_second(services[interval], *load))
    finally:
        for service in services.values():
            if service.process:
                service.stop()
    return {case: statistics.median(found) for case, found in rates.items()}


def main(parent=None):
    with tempfile.TemporaryDirectory(dir=parent) as folder:
        print(f"An append and its fsync take {1000 * fsync_seconds(folder):.2f} ms.\n")
        rates = measure(Path(folder))
    print("| Samples a message | In flight | `sync_interval` | Messages/s | Samples/s | Ratio |")
    print("|--:|--:|--:|--:|--:|--:|")
    for ((size, in_flight), interval), rate in rates.items():
        ratio = rate / rates[(size, in_flight), INTERVALS[-1]]
        cells = f"{rate:,.0f} | {rate * size:,.0f} | {ratio:.2f}"
        print(f"| {size:,} | {in_flight} | {interval} | {cells} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
