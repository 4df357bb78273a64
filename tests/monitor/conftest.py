"""These fixtures serve the tests of the engine, its parts and their corrections."""

import pytest

from strainwatch.monitor.engine import correction_runner
from strainwatch.monitor.parts import archive_writer
from support.corrections import ChannelHarness


@pytest.fixture
def many_chunks_and_checkpoints(monkeypatch):
    monkeypatch.setattr(archive_writer, "_MAX_CHUNKS", 3)
    monkeypatch.setattr(archive_writer, "_CHECKPOINTS_PER_ARCHIVE", 10**9)
    monkeypatch.setattr(archive_writer, "_MIN_SPACING", 0.5)
    monkeypatch.setattr(correction_runner, "_POLL_SECONDS", 0)


@pytest.fixture
def arm(database):
    return ChannelHarness(database)
