"""These tests check that `analyze` gets the same results, in order, on several threads."""

import itertools
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from strainwatch.models import Analysis
from strainwatch.monitor.cli.commands.analyze import parallel
from strainwatch.monitor.cli.commands.analyze.parallel import analyse_recording
from strainwatch.monitor.cli.file_channels import FileChannel
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.common.spreadsheets import numbers_as_csv
from strainwatch.monitor.files.timing import Timing

STEEL = {"unit": "microstrain", "material": "bs080a42", "models": ["esd", "ifd"]}
LARGE_BLOCK = np.zeros((5000, 1))


class FakeRecording:
    progress = 0.0

    def __init__(self, blocks):
        self.read_groups = lambda _: iter(blocks)


class FakeAnalysis:
    def __init__(self, update):
        self.update = lambda samples, _: update(samples)


def run(blocks, analyses, on_increment=None, timing=Timing()):  # noqa: B008
    channels = [FileChannel("", [], analysis, timing) for analysis in analyses]
    analyse_recording(FakeRecording(blocks), channels, lambda _: None, on_increment)


def test_each_channel_ends_as_if_it_were_analysed_alone_and_at_once():
    signals = np.random.default_rng(1).normal(size=(3, 200_000)).cumsum(axis=1) * 10
    signals[:, 150_000] += 5000
    edges = [0, 10, 9000, 9001, 100_000, 120_000, 200_000]
    blocks = [(i, signals[i, a:b, None]) for a, b in itertools.pairwise(edges) for i in range(3)]
    analyses = [Analysis(**STEEL) for _ in signals]
    run(blocks, analyses, timing=Timing(1.7e9, 300.0))
    for signal, analysis in zip(signals, analyses, strict=True):
        alone = Analysis(**STEEL)
        alone.update(signal, 1.7e9 + np.arange(len(signal)) / 300)
        assert analysis.read() == alone.read()
        assert analysis.read().largest_spikes[0].time == 1.7e9 + 500


def test_channels_work_at_the_same_time_and_report_in_order(monkeypatch):
    monkeypatch.setattr(parallel, "_core_count", lambda: 2)
    second_is_done, added = threading.Event(), []
    slow = FakeAnalysis(lambda _: second_is_done.wait(30) and "slow")
    quick = FakeAnalysis(lambda _: second_is_done.set() or "quick")
    run([(1, LARGE_BLOCK), (2, LARGE_BLOCK)], [None, slow, quick], added.append)
    assert added == ["slow", "quick"]


def test_the_first_fault_in_the_order_of_reading_is_raised():
    def blocks():
        yield from [(1, LARGE_BLOCK), (2, LARGE_BLOCK)]
        raise InputError("a later line")

    with pytest.raises(ZeroDivisionError):
        run(blocks(), [None, FakeAnalysis(lambda _: 1 / 0), FakeAnalysis(lambda _: [][0])])


def test_reading_stays_only_a_little_ahead(monkeypatch):
    monkeypatch.setattr(parallel, "_MAX_WAITING_VALUES", 3 * len(LARGE_BLOCK))
    added, ahead = [], []

    def blocks():
        for i in range(100):
            ahead.append(i - len(added))
            yield i, LARGE_BLOCK

    run(blocks(), [FakeAnalysis(len)] * 100, added.append)
    assert (max(ahead), len(added)) == (4, 100)


def test_ctrl_c_leaves_the_rest_of_a_block_undone(monkeypatch):
    monkeypatch.setattr(parallel, "_MAX_BLOCK_ROWS", 1)
    begun, updates = threading.Event(), []

    def update(samples):
        updates.append(samples)
        begun.set()

    def blocks():
        yield 1, np.broadcast_to(0.0, (10**8, 1))
        begun.wait(30)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(blocks(), [None, FakeAnalysis(update)])
    assert 0 < len(updates) < 10**8
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("analysis")]


@given(st.lists(st.tuples(*[st.floats() | st.floats(-1e-3, 1e-3) | st.floats(1e14, 1e17)] * 3)))
def test_cycles_are_spelled_as_python_spells_them(rows):
    expected = "".join(f"{a!r},{b!r},{c!r}\n" for a, b, c in rows)
    assert numbers_as_csv(np.array(rows).reshape(-1, 3)).decode() == expected
