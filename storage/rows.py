"""This module defines the objects that go into the database and come out of it.

Most have the fields of a table in `tables`, which describes them. The classes that each commit
makes for each channel are not frozen, because that would triple their cost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, TypedDict, TypeVar

from sqlalchemy import Row

Json = dict[str, Any]
CorrectionState = Literal["uploading", "queued", "applied", "refused", "undone"]
AlertKey = tuple[str, str, str | None, str | None]
LIVE = 0  # the origin of the samples that the service received

_RowClass = TypeVar("_RowClass")


def from_row(row_class: type[_RowClass], row: Row[Any]) -> _RowClass:
    """Builds a dataclass from a row, by looking up each field's name among the columns' keys."""
    names = (field.name for field in fields(row_class))  # type: ignore[arg-type]
    return row_class(**{name: row._mapping[name] for name in names})


@dataclass(slots=True)
class Part:
    """A physical part that a channel watches or has watched, with its analysis's saved state."""

    id: str
    started: float
    plan: Json
    state: bytes
    counters: Json
    summary: Json
    ended: float | None = None


@dataclass(slots=True)
class Interval:
    """One row of a part's history."""

    number: int
    start: float
    end: float
    totals: Json
    matrix: bytes


@dataclass(frozen=True)
class Alert:
    """An alert about a part. One of the level `cleared` says that a condition has ended."""

    id: str
    part: str | None  # None for an alert about the whole service
    channel: str  # empty for such an alert
    kind: str
    level: str
    time: float
    message: str
    details: Json
    withdrawn: float | None = None
    acknowledged: float | None = None
    closed: float | None = None  # when it was cleared, or its part ended

    @property
    def open(self) -> bool:
        """Whether the alert still needs attention."""
        ends = self.withdrawn, self.acknowledged, self.closed
        return self.level != "cleared" and ends == (None, None, None)

    @property
    def urgent(self) -> bool:
        return self.level in ("critical", "failed")

    @property
    def key(self) -> AlertKey:
        """What an alert shares with its `cleared` counterpart, and with its own recurrences."""
        return self.channel, self.kind, self.details.get("fault"), self.details.get("withdraws")


@dataclass(frozen=True)
class DeliveryProgress:
    """The state of one alert's delivery to one target."""

    attempts: int  # that have failed
    error: str | None  # of the last attempt
    due: float | None  # when the next attempt is planned
    sent: float | None  # when people last got the alert, if they are to be reminded
    paused: bool  # while its channel is silenced, or until its next reminder


@dataclass(frozen=True)
class PendingDeliveries:
    """A summary of the alerts that wait for one target. The API shows these fields."""

    target: str
    waiting: int  # the number of alerts
    oldest: float  # when the oldest of them was raised
    attempts: int  # of the alert that has failed most often
    error: str | None


@dataclass(slots=True)
class StoredChunk:
    """An encoded chunk of the archive, with the positions and times that it covers."""

    origin: int
    position: int
    count: int
    start: float
    end: float
    data: bytes


@dataclass(frozen=True)
class Checkpoint:
    """A part's saved state at a position, from which a recomputation can start."""

    position: int
    interval: int
    data: bytes


@dataclass(frozen=True)
class StoredEvent:
    """An event of a part, with its encoded samples."""

    position: int
    count: int
    score: list[Any]
    rate: float | None
    data: bytes


@dataclass(frozen=True)
class Correction:
    """A request to correct a channel's record, with its state and outcome."""

    number: int
    channel: str | None
    kind: str
    reason: str
    arguments: Json
    time: float
    state: CorrectionState
    outcome: Json


@dataclass(frozen=True)
class CorrectionEffects:
    """The effects of a correction on what is already stored, which its commit applies."""

    number: int  # of the correction
    outcome: Json
    time: float
    from_interval: int  # the part's history is deleted from this row on
    after_position: int | None  # its checkpoints after this position are deleted; None for all
    withdrawn: list[str] = field(default_factory=list)  # the ids of alerts that are now untrue
    undone: int | None = None  # a correction that is undone, and whose imported samples go
    retired: str | None = None  # the id of a part that ends now
    dropped: str | None = None  # the id of a part that is deleted, as it should never have begun


class Share(TypedDict, total=False):
    """One shard's share of the topics, as stored JSON. It is empty until a service stores it."""

    own: list[str]  # the topic filters that only this shard subscribes to
    common: dict[str, int]  # the same as `Split.common`


@dataclass(frozen=True)
class StoredShard:
    """A shard's MQTT session and its share of the topics."""

    number: int
    session: str
    share: Share
    subscribed: list[str]
    broker: str | None = None


class QueuedMessage(NamedTuple):
    """An MQTT message that a handover has taken from a session's queue into the database."""

    topic: str
    payload: bytes
    received: float
    packet: int
    redelivered: bool
    retained: bool


class JournalPosition(NamedTuple):
    """A record of the journal: its writer's fencing token, and its number."""

    token: int
    number: int


@dataclass(frozen=True)
class ClaimedChannel:
    """A channel as it was last saved, from which its new writer continues."""

    name: str
    sort_order: int
    sequencer_state: bytes | None
    part: Part | None
    interval: Interval | None  # the latest
    backlog: dict[int, int]  # the size in bytes of each waiting block, by its number
    events: Sequence[StoredEvent] = ()  # only the last has its data
    covers: JournalPosition | None = None  # later records may have more of its samples
    topic: str = ""


@dataclass(slots=True)
class ChannelChange:
    """Everything that saving one channel adds to a commit."""

    name: str
    sort_order: int
    topic: str  # the channel's first, from which a template makes it again
    sequencer_state: bytes | None
    part: Part
    intervals: list[Interval] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)
    chunks: list[StoredChunk] = field(default_factory=list)
    # Each merged chunk replaces the chunks that it covers.
    merged_chunks: list[StoredChunk] = field(default_factory=list)
    checkpoints: list[Checkpoint] = field(default_factory=list)
    events: Sequence[StoredEvent] = ()
    dropped_events: Sequence[int] = ()  # the positions of events to delete
    correction_effects: CorrectionEffects | None = None
    archive_growth: int = 0  # bytes
    covers: JournalPosition | None = None  # None if it will put nothing into the journal


@dataclass(slots=True)
class JournalUpdate:
    """Everything that one commit stores so that its messages can be acknowledged."""

    number: int = 0
    record: bytes | None = None
    obsolete_up_to: int = 0  # the number of the last record to delete
    # The blocks that join the backlog and those that leave it, by their channel and number.
    backlog_added: list[tuple[str, int, bytes]] = field(default_factory=list)
    backlog_removed: list[tuple[str, int]] = field(default_factory=list)
    handed_over: Sequence[int] = ()  # the numbers of the handed-over messages among them
    queue_position: tuple[str, int] | None = None  # of the last in the embedded broker's queue
    alerts: list[Alert] = field(default_factory=list)  # about the whole service
