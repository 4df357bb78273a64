"""This module tests the summary that a channel stores.

The list of channels serves it without validation, so it must be just what `ChannelSummary` dumps.
"""

import numpy as np
import orjson
import pytest

from strainwatch.models.damage.registry import MODELS
from strainwatch.monitor.schemas.channel import ChannelSummary
from support.corrections import ChannelHarness
from support.materials import COMPLETE
from support.signals import noise

PART = {"unit": "microstrain", "material": "steel"}
CHANNELS = {
    "counting only": {"label": "Arm"},
    "every model": PART | {"models": list(MODELS), "warning": 1e-9, "critical": 1},
    "rosette": PART | {"layout": "rosette-45", "field": list("abc"), "planes": 3},
}


@pytest.mark.parametrize("keys", CHANNELS.values(), ids=CHANNELS)
def test_the_stored_summary_follows_the_stream_and_validation_leaves_it_unchanged(database, keys):
    def stored_summary():
        stored = arm.channel("arm")
        assert orjson.dumps(stored) == orjson.dumps(ChannelSummary(**stored).model_dump())
        return stored

    channel = {"name": "arm", "topic": "arm", **keys}
    arm = ChannelHarness(database).run({"channels": [channel], "materials": {"steel": COMPLETE}})
    assert stored_summary()["health"] == "no data"
    signal = 900 * np.sin(np.arange(6000) / 9) + noise(6000, 5)
    signal[[3000, 4000]] = 40_000, np.nan
    arm.stream(np.column_stack([signal, signal / 2, -signal]) if "layout" in keys else signal)
    assert (stored_summary()["rejected"], stored_summary()["largest_spikes"][0]["index"]) == (
        1,
        3000,
    )
    arm.wait(99)
    assert stored_summary()["faults"] == ["silent"]
