"""This module defines what is stored with a part besides its plan and its models' state."""

from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

from strainwatch.models import StateError
from strainwatch.models.archive.chunk import NO_TIMESTAMP
from strainwatch.models.corrections.offsets import OffsetHistory
from strainwatch.models.corrections.sample_editor import SampleEditor
from strainwatch.models.forecast.elapsed import NO_RUN, EvenRun
from strainwatch.models.forecast.trend import Trend
from strainwatch.models.stored_fields import StoredFields, stored_as
from strainwatch.monitor.common.losses import Losses
from strainwatch.monitor.parts.usage_counter import CounterReading, UsageCounter
from strainwatch.monitor.schemas.channel import DamageLevel
from strainwatch.storage.rows import FIRST_FILL_POSITION, Hole, Json, Part

_MAX_MISSING = 2**62  # so that no index, however wrong, makes a total that cannot be stored
CORRUPT_COUNTERS = "the part's totals in the database are damaged"


@dataclass
class HistoryProgress(StoredFields):
    """The state of a `HistoryWriter`."""

    next_number: Annotated[int, stored_as("following")] = 0  # of the next history row
    is_open: Annotated[bool, stored_as("open")] = False  # the latest row can take more samples
    duration: float = 0.0  # seconds of signal so far
    even_run: EvenRun = NO_RUN  # of `duration`
    plane: float | None = None  # the angle of the one whose cycles the rows get, if multiaxial


@dataclass
class PartProgress(StoredFields):
    """The state of a `PartAnalysis`, apart from its `Analysis`. Checkpoints store it too."""

    position: int  # of the next sample
    sample_range: Annotated[int, stored_as("stretch")]  # the number of the one that it is in
    editor: SampleEditor = field(default_factory=SampleEditor)
    offsets: Annotated[OffsetHistory, stored_as("levels")] = field(default_factory=OffsetHistory)
    trend: Trend = field(default_factory=Trend)
    # A `LastTimestamp`. Database schemas up to 4 have only its first two numbers.
    last_timestamp: Annotated[tuple[float, ...], stored_as("clock")] = NO_TIMESTAMP
    history: HistoryProgress = field(default_factory=HistoryProgress)
    filled_at: int | None = None  # the position of the latest fill that it has counted
    rezeroed_at: int | None = None  # a position whose re-zeroings were applied within its fills


@dataclass
class SensorFaultState(StoredFields):
    """What the rule `SensorFaults` remembers."""

    active: list[str] = field(default_factory=list)
    # The longest recent time between two messages, in seconds.
    message_interval: Annotated[float, stored_as("gap")] = 0.0
    # Recent samples, the older ones weighing less: those lost, and all of them.
    lost: float = 0.0
    seen: float = 0.0
    # The seconds and blocks since the last loss, and the recent seconds between two losses.
    whole_seconds: float = 0.0
    whole_blocks: int = 0
    loss_spacing: float | None = None
    last_start: float | None = None  # the time of the last block
    # The samples and the seconds of signal that must come after a pause, for its faults to clear.
    settling: tuple[int, float] = (0, 0.0)
    missed_starts: int = 0  # of its intermittent asset, since its last samples


@dataclass
class EarlyWarningState(StoredFields):
    """What the rules of `EarlyWarnings` remember, so that they do not repeat an alert."""

    part: str | None = None  # the id of the part that the other fields belong to
    due: bool = False  # the forecast alert stands
    # The trend's number of samples at the last rate alert.
    rate_jump_at: Annotated[int | None, stored_as("jumped")] = None
    overload: tuple[float, float] | None = None  # the time and the size of the last one reported


@dataclass
class ResponseState(StoredFields):
    """What the rule `ResponseChange` remembers."""

    source: list[str | None]  # all that the baseline belongs to, such as the reference's topic
    epoch: int  # the number of the settings under which the last samples came
    slopes: list[float]  # of each gauge's calibration then, in plain strain or MPa
    thresholds: dict[str, float]  # by level
    saved: str = ""  # the trackers' arrays, compressed and in Base64
    levels: list[str] = field(default_factory=list)  # of the alerts that stand
    # By model, the damage rate from before the change, below which the forecast's must not fall.
    held_rates: dict[str, float] = field(default_factory=dict)
    replaced: "ResponseState | None" = None  # that of the source before, for an undo


@dataclass
class UsageMark(StoredFields):
    """A part's usage and life used, just before the sample at one position."""

    position: int
    total: float
    measured: float
    samples: int | None = None  # that count; None until the analysis has got there
    lives: dict[str, float] = field(default_factory=dict)


@dataclass
class UsageState(StoredFields):
    """What a `UsageMeter` remembers."""

    unit: str
    counter: UsageCounter
    total: float = 0.0
    measured: float = 0.0
    # The position at which `measured` last rose, the usage since, and the samples that lack since.
    settled_at: int = 0
    unsettled: float = 0.0
    lacking: float = 0.0
    has_jumped: bool = False  # whether one reading has brought much of the usage since
    last_rise: tuple[int, float] = (0, 0.0)  # its position, and its usage for each sample
    read_at: int = 0  # the position of the last reading that was not in doubt
    # The position and value of the latest reading, and the first and last time at which both held.
    standstill: tuple[int, float, float, float] | None = None
    whole: tuple[float, int] = (0.0, 0)  # the usage and the samples of the rises without a gap
    span: float = 0.0  # the measured usage from one mark to the next, but for the last
    marks: list[UsageMark] = field(default_factory=list)
    rates: dict[str, float] = field(default_factory=dict)  # the last that were shown, by model


@dataclass(slots=True)
class IntakeNotes(StoredFields):
    """What some messages change in a part's counters, apart from the samples that they bring."""

    losses: Losses = field(default_factory=Losses)  # to add
    malformed: int = 0  # to add
    # Each of these replaces the counter of its name, unless it is None.
    reader_state: Json | None = None
    temperature: float | None = None
    stalled_gauges: list[int] | None = None
    stream_faults: dict[str, str] | None = None
    holes: list[Hole] = field(default_factory=list)  # to store
    usage: list[CounterReading] = field(default_factory=list)  # in order of position


@dataclass
class PartCounters(StoredFields):
    """A part's progress through its samples, its stream's totals, and its alert rules' state.

    A change that older code would misread needs a new `version`, together with a new database
    schema, so that the older code refuses the whole database.
    """

    version: Literal[1] = 1
    progress: Annotated[PartProgress | None, stored_as("course")] = None  # None if it is corrupt
    bytes_since_checkpoint: Annotated[int, stored_as("unchecked")] = 0  # of archive
    correctable_since: float | None = None  # the time of the oldest sample that can be recomputed
    losses: Losses = field(default_factory=Losses)
    out_of_order: int = 0  # late samples that were counted, but not in their true place
    next_fill_position: int = FIRST_FILL_POSITION
    malformed: int = 0  # messages
    stream_faults: dict[str, str] = field(default_factory=dict)  # as `StreamFaults` has them
    gaps: list[list[float]] = field(default_factory=list)  # the start and end time of each
    stalled_gauges: Annotated[list[int], stored_as("stalled")] = field(default_factory=list)
    temperature: float | None = None  # the latest that came in a message of its own
    reader_state: Annotated[Json, stored_as("reader")] = field(default_factory=dict)
    max_events: Annotated[int | None, stored_as("events")] = None  # the channel's key `events`
    event_samples: int | None = None  # the channel's key of that name
    raised_levels: Annotated[list[DamageLevel], stored_as("levels")] = field(default_factory=list)
    raised_inspect_at: float = 0.0  # the highest `inspect_at` that has raised its alert
    growth_levels: list[DamageLevel] = field(default_factory=list)  # that a crack has reached
    has_asked_for_reading: bool = False  # of that crack, since the last
    response: ResponseState | None = None  # None without a reference
    serial: str | None = None  # as the reset that began the part gave it
    usage: UsageState | None = None
    # By model, the rate, spread, spans and span of its last known `Estimate`.
    last_estimates: dict[str, tuple[float, float, int, float]] = field(default_factory=dict)
    sensor_faults: Annotated[SensorFaultState, stored_as("faults")] = field(
        default_factory=SensorFaultState
    )
    early_warnings: Annotated[EarlyWarningState, stored_as("watch")] = field(
        default_factory=EarlyWarningState
    )
    # While the channel is halted: the cause that was reported, and whether a full spool was.
    reported_problem: Annotated[str | None, stored_as("problem")] = None
    reported_full_spool: Annotated[bool, stored_as("overflowed")] = False

    def apply(self, notes: IntakeNotes) -> None:
        """Adds what some messages have brought besides their samples."""
        self.losses += notes.losses
        # A fill lowers `missing`, though its hole may have been the previous part's.
        self.losses.missing = min(max(self.losses.missing, 0), _MAX_MISSING)
        self.malformed += notes.malformed
        if notes.reader_state is not None:
            self.reader_state = notes.reader_state
        if notes.temperature is not None:
            self.temperature = notes.temperature
        if notes.stalled_gauges is not None:
            self.stalled_gauges = notes.stalled_gauges
        if notes.stream_faults is not None:
            self.stream_faults = notes.stream_faults

    @classmethod
    def read(cls, part: Part) -> Self:
        """Returns the part's counters, for counting on from them. Raises StateError."""
        try:
            return cls.from_json(part.counters)
        except StateError:
            raise StateError(CORRUPT_COUNTERS) from None

    @classmethod
    def salvage(cls, part: Part) -> Self:
        """Returns the part's counters, with the default in place of each that is corrupt."""
        try:
            return cls.from_json(part.counters)
        except StateError:
            stored = part.counters if isinstance(part.counters, dict) else {}
            return cls.from_json({k: v for k, v in stored.items() if cls._is_valid({k: v})})

    @classmethod
    def _is_valid(cls, stored: Json) -> bool:
        try:
            cls.from_json(stored)
        except StateError:
            return False
        return True
