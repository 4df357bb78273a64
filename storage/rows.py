"""What goes into the database and comes out of it.

Those that each commit makes for each channel are not frozen, which would triple their cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, TypeVar

from sqlalchemy import Row

Json = dict[str, Any]
State = Literal["uploading", "queued", "applied", "refused", "undone"]
Matter = tuple[str, str, str | None, str | None]
LIVE = 0  # the tape of the samples that the service received

_Record = TypeVar("_Record")


def from_row(record: type[_Record], row: Row[Any]) -> _Record:
    names = (field.name for field in fields(record))  # type: ignore[arg-type]
    return record(**{name: row._mapping[name] for name in names})


@dataclass(slots=True)
class Part:
    id: str
    started: float
    plan: Json
    state: bytes
    tally: Json
    summary: Json
    ended: float | None = None


@dataclass(slots=True)
class Interval:
    number: int
    start: float
    end: float
    totals: Json
    matrix: bytes


@dataclass(frozen=True)
class Alert:
    id: str
    part: str
    channel: str
    kind: str
    level: str
    time: float
    message: str
    details: Json
    withdrawn: float | None = None
    acknowledged: float | None = None
    closed: float | None = None  # by its `cleared` counterpart, or with its part

    @property
    def open(self) -> bool:
        ends = self.withdrawn, self.acknowledged, self.closed
        return self.level != "cleared" and ends == (None, None, None)

    @property
    def urgent(self) -> bool:
        return self.level in ("critical", "failed")

    @property
    def matter(self) -> Matter:
        """What an alert shares with its `cleared` counterpart, and with its own recurrences."""
        return self.channel, self.kind, self.details.get("fault"), self.details.get("withdraws")


@dataclass(frozen=True)
class Progress:
    """Of one alert's delivery to one target."""

    attempts: int
    error: str | None
    due: float | None
    sent: float | None
    resting: bool


@dataclass(frozen=True)
class Arrears:
    """What one target is owed now."""

    target: str
    waiting: int
    oldest: float
    attempts: int  # of the alert that has failed most often
    error: str | None


@dataclass(slots=True)
class Piece:
    """Of the archive."""

    tape: int
    position: int
    count: int
    start: float
    end: float
    data: bytes


@dataclass(frozen=True)
class Checkpoint:
    position: int
    interval: int
    data: bytes


@dataclass(frozen=True)
class Event:
    position: int
    count: int
    rank: list[Any]
    rate: float | None
    data: bytes


@dataclass(frozen=True)
class Correction:
    number: int
    channel: str | None
    kind: str
    reason: str
    arguments: Json
    time: float
    state: State
    outcome: Json


@dataclass(frozen=True)
class Rewrite:
    """What a correction takes back, in the commit that brings its result."""

    number: int  # of the correction
    outcome: Json
    time: float
    from_interval: int  # the part's history goes from this row on
    after_position: int | None  # and its checkpoints after this place, or all of them
    withdrawn: list[str] = field(default_factory=list)  # alerts
    undone: int | None = None  # another correction, with the file that it imported
    retired: str | None = None  # a part that ends here
    dropped: str | None = None  # a part that should never have begun


@dataclass(frozen=True)
class StoredShard:
    number: int
    session: str
    share: Json
    subscribed: list[str]
    broker: str | None = None


class Message(NamedTuple):
    """As the broker delivered it."""

    topic: str
    payload: bytes
    received: float
    packet: int
    redelivered: bool
    retained: bool


@dataclass(frozen=True)
class Claim:
    """A channel as it was last committed, for its new writer."""

    name: str
    rank: int
    position: bytes | None
    part: Part | None
    interval: Interval | None  # the latest
    backlog: dict[int, int]  # the size in bytes of each waiting block, by its number
    events: Sequence[Event] = ()  # only the last has its data


@dataclass(slots=True)
class Change:
    """All that one channel adds to a commit."""

    name: str
    rank: int
    topic: str  # its first, from which a template finds it again
    position: bytes | None
    part: Part
    intervals: list[Interval] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    stored: dict[int, bytes] = field(default_factory=dict)  # blocks that join the backlog
    released: list[int] = field(default_factory=list)  # and those that leave it
    pieces: list[Piece] = field(default_factory=list)
    joined: list[Piece] = field(default_factory=list)  # each replaces the pieces that it covers
    checkpoints: list[Checkpoint] = field(default_factory=list)
    events: Sequence[Event] = ()
    outranked: Sequence[int] = ()  # the positions of events that go
    rewrite: Rewrite | None = None
