"""A stream builds CHANNEL as plain data, which must be just what the API's model would dump."""

import numpy as np
import orjson
import pytest

from strainwatch.models.damage.registry import MODELS
from strainwatch.monitor.channels.summary import ChannelSummary
from support.materials import COMPLETE
from support.record import Arm
from support.signals import noise

PART = {"unit": "microstrain", "material": "steel"}
CHANNELS = {
    "counting only": {"label": "Arm"},
    "every model": PART | {"models": list(MODELS), "warning": 1e-9, "critical": 1},
    "rosette": PART | {"layout": "rosette-45", "field": list("abc"), "planes": 3},
}


@pytest.mark.parametrize("keys", CHANNELS.values(), ids=CHANNELS)
def test_the_stored_summary_is_the_dump_of_its_model(database, keys):
    def check():
        stored = arm.channel("arm")
        assert orjson.dumps(stored) == orjson.dumps(ChannelSummary(**stored).model_dump())
        return stored

    channel = {"name": "arm", "topic": "arm", **keys}
    arm = Arm(database).run({"channels": [channel], "materials": {"steel": COMPLETE}})
    assert check()["health"] == "no data"
    signal = 900 * np.sin(np.arange(6000) / 9) + noise(6000, 5)
    signal[[3000, 4000]] = 40_000, np.nan
    arm.stream(np.column_stack([signal, signal / 2, -signal]) if "layout" in keys else signal)
    assert (check()["rejected"], check()["largest_spikes"][0]["index"]) == (1, 3000)
    arm.wait(99)
    assert check()["faults"] == ["silent"]
