"""Any sequence of corrections must leave the record that the samples which count give as a file.

For a longer search, set SEQUENCE_SEEDS to a number of seeds.
"""

import os
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from itertools import cycle
from random import Random

import numpy as np
import pytest

from strainwatch.monitor.engine import correction_runner
from strainwatch.monitor.parts import archive_writer
from strainwatch.storage import writer
from strainwatch.storage.database import Database, parse_url
from support.corrections import ChannelHarness, damage_of, time_of
from support.signals import noise

SEEDS, STEPS = int(os.environ.get("SEQUENCE_SEEDS", "1")), 24
REST, MOVING = 250, 300  # samples; a burst is a rest, a movement and a rest
BURST = 2 * REST + MOVING
KINDS = {  # the channel's settings, and the storage's
    "gauge": ({}, {}),
    "rosette": ({"layout": "rosette-45", "planes": 4}, {}),
    "trimmed": ({}, {"archive_mb": 0.015}),
}


@pytest.fixture(autouse=True)
def _many_chunks_checkpoints_and_pauses(monkeypatch):
    monkeypatch.setattr(archive_writer, "_MAX_CHUNKS", 2)
    monkeypatch.setattr(archive_writer, "_CHECKPOINTS_PER_ARCHIVE", 10**9)
    monkeypatch.setattr(archive_writer, "_MIN_SPACING", 0.1)
    monkeypatch.setattr(correction_runner, "_POLL_SECONDS", 0)
    monkeypatch.setattr(correction_runner, "_SLICE_SECONDS", 0.005)


@dataclass(eq=False)
class Entry:
    kind: str  # "burst", or that of a correction
    number: int = 0
    first: int = 0  # the index of a burst or a file, or the start of a span
    stop: int = 0
    raw: np.ndarray | None = None
    scale: float = 1.0  # from a carry-on on
    kt: float = 1.0  # of the part that a reset ended


class ExpectedRecord:
    """The events that stand, in the order of the samples. To undo one is to strike it out."""

    def __init__(self):
        self.events, self.kt = [], 1.0

    @property
    def begun(self):
        return max((i for i, e in enumerate(self.events) if e.kind == "reset"), default=0)

    def of_part(self, *kinds):
        return [event for event in self.events[self.begun :] if event.kind in kinds]

    def scale(self, stop=None):
        return [1.0, *(e.scale for e in self.events[:stop] if e.kind == "carry-on")][-1]

    def counted(self, gauges):
        """The present part's samples in its unit, and the number of those left out."""
        files = sorted(self.of_part("import"), key=lambda file: file.first)
        scale, shift, joining, excluded = self.scale(self.begun), 0.0, False, 0
        blocks = [np.empty((0, gauges)), *(scale * file.raw for file in files)]
        for event in self.of_part("burst", "carry-on", "rezero"):
            if event.kind == "carry-on":
                scale = event.scale
            elif event.kind == "rezero":
                joining = True
            else:
                indexes, kept = event.first + np.arange(BURST), np.ones(BURST, bool)
                for span in self.of_part("exclude", "rezero"):
                    kept &= (indexes < span.first) | (indexes >= span.stop)
                values, excluded = scale * event.raw[kept], excluded + int((~kept).sum())
                if joining:
                    shift, joining = blocks[-1][-1] - values[0], False
                blocks.append(values + shift)
        return np.concatenate(blocks), excluded


@pytest.fixture(autouse=True)
def _repeated_commits(monkeypatch):
    """Makes every third commit twice, as after one whose outcome was not heard."""
    commit, tries = writer.commit, cycle([1, 2, 1])
    monkeypatch.setattr(
        writer, "commit", lambda *a, **k: [commit(*a, **k) for _ in range(next(tries))]
    )


class RandomSequence:
    """Takes the service and the model through the same steps."""

    def __init__(self, database, folder, kind, seed):
        self.folder, self.random, self.model = folder, Random(f"{kind} {seed}"), ExpectedRecord()
        self.settings, self.storage = KINDS[kind]
        self.gauges, self.level = 3 if "layout" in self.settings else 1, 0
        self.free_slots = self.random.sample(range(1, STEPS + 1), STEPS)  # in time, for files
        self.arm = ChannelHarness(database, self.storage, **self.keys())

    def keys(self, **changes):
        fields = ["a", "b", "c"] if self.gauges == 3 else []
        present = {"field": fields, "scale": self.model.scale(), "kt": self.model.kt}
        return self.settings | present | changes

    def burst(self):
        """Whole numbers, so that shifting and scaling them rounds nothing."""
        seed, rest = self.random.randrange(2**32), np.zeros((REST, self.gauges))
        rest[[80, -80]] = 1  # or a rest between two spans would have no reversal to stand for it
        moving = noise(MOVING * self.gauges, 900, seed).reshape(self.gauges, -1).T
        return np.concatenate([rest, np.round(moving), rest]) + self.level

    def settle(self, done, event=None):
        """Whether it was applied. Only an archive that is trimmed may stand in the way."""
        if done.state != "applied":
            assert self.storage, done.outcome
            assert "archive" in done.outcome["message"]
        elif event:
            event.number = done.number
            self.model.events.append(event)
        return done.state == "applied"

    def request_while_streaming(self, kind, **arguments):
        number = self.arm.order(kind, **arguments)
        for _ in range(self.random.randrange(3)):
            self.random.choice([self.stream, self.restart, self.arm.run_background_work])()
        return self.arm.finish(number)

    def change(self, kind, event, **changes):
        """Halt the channel with other settings, cure that, and give it what came meanwhile."""
        waited, arm = [], self.arm.start(**self.keys(**changes))
        if self.model.of_part("burst") and self.random.random() < 0.5:
            self.stream()
            waited.append(self.model.events.pop())
        if self.settle(arm.finish(arm.order(kind)), event):
            self.model.kt = changes.get("kt", self.model.kt)
        else:
            self.restart()
        self.model.events += waited

    def stream(self):
        raw = self.burst()
        self.model.events.append(Entry("burst", first=self.arm.index, raw=raw))
        self.arm.stream(raw if self.gauges > 1 else raw[:, 0], self.random.choice([170, 400, 800]))

    def restart(self):
        self.arm.start(**self.keys())

    def exclude(self):
        if bursts := self.model.of_part("burst"):
            first = self.random.choice(bursts).first
            event = Entry("exclude", first=first + REST // 2, stop=first + BURST - REST // 2)
            self.settle(self.request_while_streaming("exclude", **_span(event)), event)

    def rezero(self):
        self.stream()
        self.level = self.random.choice([n for n in range(-700, 700, 50) if n != self.level])
        if self.random.random() < 0.5:
            self.settle(self.arm.finish(self.arm.order("rezero")), Entry("rezero"))
            return
        event = Entry("rezero", first=self.arm.index - 40, stop=self.arm.index + 40)
        self.stream()
        if self.settle(self.arm.finish(self.arm.order("rezero", **_span(event))), event):
            self.model.events.insert(-1, self.model.events.pop())  # between the two bursts

    def carry_on(self):
        if self.model.of_part("burst"):
            scale = self.random.choice([s for s in (0.5, 1.0, 2.0) if s != self.model.scale()])
            self.change("carry-on", Entry("carry-on", scale=scale), scale=scale)

    def recompute(self):
        kt = self.random.choice([kt for kt in (1.0, 1.2, 1.5) if kt != self.model.kt])
        self.change("recompute", None, kt=kt)

    def reset(self):
        self.settle(self.arm.finish(self.arm.order("reset")), Entry("reset", kt=self.model.kt))

    def import_file(self):
        event = Entry("import", first=-BURST * self.free_slots.pop(), raw=self.burst())
        names, path = list("abc"[: self.gauges]), self.folder / "logged.csv"
        np.savetxt(path, event.raw, "%d", ",", header=",".join(names), comments="")
        self.settle(self.arm.import_file(path, names, start=time_of(event.first)), event)

    def undo(self):
        model = self.model
        events = model.of_part("exclude", "rezero", "carry-on", "import")
        if not model.of_part("import"):
            events += [event for event in model.of_part("reset") if event.kt == model.kt]
        if not events:
            return
        event, scale = self.random.choice(events), model.scale()
        if self.settle(self.request_while_streaming("undo", correction=event.number)):
            model.events.remove(event)
        if model.scale() != scale:
            self.restart()

    def check(self):
        samples, excluded = self.model.counted(self.gauges)
        channel = self.arm.channel()
        assert self.arm.damage() == damage_of(samples, **self.settings, kt=self.model.kt)
        assert channel["excluded"] == excluded
        assert (channel["rejected"], channel["missing"], channel["stream"]["waiting"]) == (0, 0, 0)
        rows = self.arm.history()
        assert (rows[-1].totals["samples"] if rows else 0) == len(samples)

        # On a copy, because a recompute would replace any checkpoint that is stale.
        url = parse_url("sqlite:///copy.db", self.folder)
        with (
            closing(sqlite3.connect(self.arm.database.name)) as source,
            closing(sqlite3.connect(url.database)) as target,
        ):
            source.backup(target)
        with closing(Database(url)) as database:
            copy = ChannelHarness(database, self.storage, **self.keys())
            copy.correct("recompute")
            assert (copy.damage(), copy.channel()["excluded"]) == (self.arm.damage(), excluded)


def _span(event):
    return {"start": time_of(event.first - 0.5), "end": time_of(event.stop - 0.5)}


WEIGHTS = {"stream": 4, "restart": 1, "exclude": 2, "rezero": 1, "carry_on": 2}
WEIGHTS |= {"recompute": 1, "import_file": 1, "reset": 1, "undo": 4}


@pytest.mark.parametrize(
    "kind",
    [pytest.param(kind, marks=() if kind == "gauge" else pytest.mark.slow) for kind in KINDS],
)
@pytest.mark.parametrize("seed", range(SEEDS))
def test_any_sequence_of_corrections_gives_the_files_result(database, tmp_path, kind, seed):
    walk = RandomSequence(database, tmp_path, kind, seed)
    for step in walk.random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS):
        print(step)  # shown with a failure
        getattr(walk, step)()
        walk.check()
