"""This module makes the databases in tests/storage/released, which every version must continue.

To add one for a new schema, run in tests/:  python -m support.released storage/released/SCHEMA.db
The existing databases never change, and so neither may the settings and samples below.
"""

import json
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from strainwatch.monitor.parts import archive_writer
from strainwatch.storage import backup, queries
from strainwatch.storage.database import Database, parse_url
from support.corrections import RATE, ChannelHarness, time_of

# tests/end_to_end/test_upgrade.py runs this commit's code. Each release puts its own commit here.
RELEASED_COMMIT = "06f6064dc7faf1f412a1630a2c959a99a9e63ad9"

ALLOY = {
    "modulus": 210_000,
    "tensile_strength": 2500,
    "cyclic_curve": {"strength_coefficient": 2812.9, "hardening_exponent": 0.36},
    "strain_life": {"strength_coefficient": 1505, "strength_exponent": -0.144,
                    "ductility_coefficient": 0.176, "ductility_exponent": -0.4},
    "stress_life": {"stress_range": 200, "cycles": 1e9, "slope": 7.1},
    "esd": {"coefficient": 119_000, "exponent": -0.5, "intrinsic_range": 270, "decay": 0.002,
            "alpha": 0.55, "beta": 0.23},
    "cdm": {"fracture_stress": 1911, "endurance_limit": 100, "critical_damage": 0.46},
    "energy_equilibrium": {"endurance_limit": 100, "irreversibility": 1e-4, "exponent": 1},
    "micromechanic": {"endurance_range": 20},
}  # fmt: skip
EVERY_MODEL = ["stress_life", "coffin_manson", "morrow", "swt", "esd", "ifd", "cdm"]
EVERY_MODEL += ["energy_equilibrium", "micromechanic"]
PART = {"unit": "microstrain", "material": "alloy"}
SETTINGS = {
    "arm": PART | {"models": EVERY_MODEL},
    "hub": PART | {"models": ["esd", {"name": "ifd", "surfaces": 8}], "layout": "rosette-45",
                   "planes": 3, "zero": 20, "low_pass": 30, "rate": RATE, "despike": "remove"},
    "halted": PART | {"models": ["swt"]},
}  # fmt: skip


def load(start, stop, gauge=0):
    """Returns a gauge's samples. They are whole numbers, which no library's update can change."""
    i = np.arange(start, stop) + 17 * gauge
    return (np.abs(i % 22 - 11) - 5.0) * (90 + i // 22 * 7919 % 210) + i * i % 13


def rosette(start, stop):
    return np.column_stack([load(start, stop, gauge) for gauge in range(3)])


GLITCH = [40_000, -40_000] * 50
# All that `arm` counts in the end: the import, the stored samples, and those that a test adds.
ARM = np.concatenate([load(-300, 0), load(1000, 2600)])


class ReleasedChannels(ChannelHarness):
    """Runs the channels of the released databases, in this process."""

    def start(self, scale=2, halted_kt=2):
        channels = [
            {"name": "arm", "topic": "arm", "scale": scale, **SETTINGS["arm"]},
            {"name": "hub", "topic": "hub", "field": ["a", "b", "c"], **SETTINGS["hub"]},
            {"name": "halted", "topic": "halted", "kt": halted_kt, **SETTINGS["halted"]},
            {"topic": "fleet/+"},
        ]
        return self.run({"channels": channels, "materials": {"alloy": ALLOY}})

    def send_block(self, topic, index, samples):
        series = samples.tolist()
        if samples.ndim == 2:
            series = dict(zip("abc", samples.T.tolist(), strict=True))
        message = {"run": "r", "index": index, "time": time_of(index), "rate": RATE}
        return self.send(topic, message | {"samples": series})


def fill_database(database, folder):
    """Stores every kind of correction, a held block, a halted channel and a template's channel."""
    channels = ReleasedChannels(database, scale=1, halted_kt=1)
    channels.send_block("hub", 0, rosette(0, 300)).send_block("hub", 400, rosette(400, 500))
    channels.send_block("halted", 0, load(0, 200)).send("fleet/truck", {"samples": [1, 5, 2]})
    channels.stream(GLITCH * 10).correct("reset")
    channels.stream(load(1000, 1400), 100).stream(GLITCH).exclude(1400, 1500)
    channels.stream(load(1400, 1600), 100).start().correct("carry-on")
    channels.correct("rezero", step=[500])
    channels.stream((load(1600, 2000) + 500) / 2, 100)
    (folder / "log.txt").write_text("\n".join(map(str, load(-300, 0))))
    channels.import_file(folder / "log.txt")
    channels.stream((load(2000, 2100) + 500) / 2).send_block("halted", 200, load(200, 300))
    channels.order("recompute")


if __name__ == "__main__":
    # With these limits, even so few samples make several chunks and checkpoints.
    archive_writer._MAX_CHUNKS = 3
    archive_writer._CHECKPOINTS_PER_ARCHIVE = 10**9
    archive_writer._MIN_SPACING = 0.1
    with tempfile.TemporaryDirectory() as scratch:
        url = parse_url("sqlite:///strainwatch.db", Path(scratch))
        with closing(Database(url)) as made:
            fill_database(made, Path(scratch))
            backup.write(made, target := Path(sys.argv[1]))
            target.with_suffix(".json").write_text(json.dumps(queries.summaries(made)) + "\n")
