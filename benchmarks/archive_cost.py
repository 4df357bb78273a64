"""This benchmark measures the archive and the history on disk, and the speed of recomputation.

python benchmarks/archive_cost.py [RECORDING COLUMN]
"""

import statistics
import struct
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from scipy import signal

from strainwatch.monitor.common.clock import Clock
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.corrections.requests import Recompute, queue_correction
from strainwatch.monitor.engine.engine import Engine
from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.mqtt.session import MqttMessage
from strainwatch.storage.database import Database

SAMPLES, BLOCK, RATE = 1_200_000, 1000, 1000
ROSETTE = {"layout": "rosette-45", "field": [1, 2, 3], "planes": 6}


def band_limited(seed: int) -> np.ndarray:
    white = np.random.default_rng(seed).normal(size=SAMPLES)
    filtered = signal.lfilter(*signal.butter(4, 0.1), white)
    return 600 * filtered / filtered.std()


def signals() -> dict[str, np.ndarray]:
    smooth, gauge_noise = band_limited(0), np.random.default_rng(9).normal(0, 3, SAMPLES)
    sine = 1000 * np.sin(2 * np.pi * 10 * np.arange(SAMPLES) / RATE)
    found = {
        "10 Hz sine with noise, whole numbers": np.round(sine + gauge_noise),
        "band-limited noise, whole numbers": np.round(smooth),
        "band-limited noise, float32": smooth.astype("f4"),
        "band-limited noise, float64": smooth,
        "noise of a gauge at rest, whole numbers": np.round(gauge_noise),
        "white noise, float64": 200 * gauge_noise,
        "rosette, whole numbers": np.round(np.column_stack([band_limited(i) for i in range(3)])),
        "rosette, float32": np.column_stack([band_limited(i) for i in range(3)]).astype("f4"),
    }
    if sys.argv[1:]:
        with open_recording(Path(sys.argv[1])) as recording:
            values = np.concatenate(list(recording.blocks(recording.choose(sys.argv[2:3]))))
        found[Path(sys.argv[1]).name] = np.resize(values[:, 0], SAMPLES)
    return {name: values.reshape(SAMPLES, -1).astype("<f8") for name, values in found.items()}


def measure(samples: np.ndarray, folder: Path) -> tuple[float, float, float]:
    """Returns the bytes of a sample and of a history row, and recomputation's speed over live."""
    channel = {"name": "a", "topic": "a", "unit": "microstrain", "material": "bs080a42"}
    channel |= {"models": ["esd", "ifd"], **(ROSETTE if samples.shape[1] > 1 else {})}
    config = Config.model_validate({"channels": [channel]}, context={"folder": folder})
    with closing(Database(config.storage.url)) as database:
        engine, commit_seconds = Engine(config, database, []), []
        for position in range(0, SAMPLES, BLOCK):
            header = 4, samples.shape[1], 1, position, 1.8e9 + position / RATE, RATE
            payload = (
                struct.pack("<4sHHQqdd", b"SWB1", *header)
                + samples[position : position + BLOCK].tobytes()
            )
            began = time.perf_counter()
            engine.process([MqttMessage("a", payload)], Clock(0))
            engine.commit()
            commit_seconds.append(time.perf_counter() - began)
        with database.reading() as connection:
            stored, counted = connection.exec_driver_sql(
                f"SELECT sum(size), sum(count) FROM archive WHERE count > {BLOCK}"
            ).one()
            row = connection.exec_driver_sql(
                "SELECT avg(length(matrix) + length(totals)) FROM history"
            ).scalar()
        times = []
        for _ in range(3):
            queue_correction(database, "a", Recompute(kind="recompute", reason="benchmark"))
            while not engine.has_background_work:
                began = time.perf_counter()
                engine.run_background_work(Clock(0))
                engine.commit()
            while engine.has_background_work:
                engine.run_background_work(Clock(0))
                engine.commit()
            times.append(time.perf_counter() - began)
    return (
        stored / counted,
        row,
        statistics.median(commit_seconds) * len(commit_seconds) / min(times),
    )


def main() -> None:
    print("| Signal | Bytes a sample | MB a day at 1 kHz | History row, KB | Recompute, × stream |")
    print("|---|--:|--:|--:|--:|")
    for name, samples in signals().items():
        with tempfile.TemporaryDirectory() as folder:
            cost, row, speed = measure(samples, Path(folder))
        daily = cost * RATE * 86400 / 1e6
        print(f"| {name} | {cost:.2f} | {daily:.0f} | {row / 1e3:.1f} | {speed:.0f} |", flush=True)


if __name__ == "__main__":
    main()
