import pytest

from strainwatch.monitor.channels import desk
from strainwatch.monitor.record import recorder
from support.record import Arm


@pytest.fixture
def many_pieces_and_checkpoints(monkeypatch):
    monkeypatch.setattr(recorder, "_MOST_PIECES", 3)
    monkeypatch.setattr(recorder, "_CHECKPOINTS", 10**9)
    monkeypatch.setattr(recorder, "_SMALLEST_GAP", 0.5)
    monkeypatch.setattr(desk, "_POLL_SECONDS", 0)


@pytest.fixture
def arm(database):
    return Arm(database)
