"""This module has the fixtures that write a recording and read it back."""

import numpy as np
import pytest

from strainwatch.monitor.files.formats import open_recording
from strainwatch.monitor.files.recording import ReadOptions


@pytest.fixture
def path(tmp_path):
    """A path with no extension, so that only the content can tell the format."""
    return tmp_path / "recording"


@pytest.fixture
def read(path):
    """A function that returns {name: (unit, rate, samples)} of every signal, or of those wanted."""

    def read(content=None, wanted=(), **options):
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with open_recording(path, ReadOptions(**options)) as recording:
            columns = recording.choose(wanted)
            series = [[] for _ in columns]
            for i, block in recording.read_groups([[column] for column in columns]):
                series[i] += [None if np.isnan(x) else x for x in block[:, 0].tolist()]
        return {c.name: (c.unit, c.timing.rate, s) for c, s in zip(columns, series, strict=True)}

    return read
