"""This module deals with journal entries that no running channel will take up."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from strainwatch.models import StateError
from strainwatch.models.events.top_events import DEFAULT_EVENT_SAMPLES
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.engine.backlog import Backlog
from strainwatch.monitor.engine.channel import Channel
from strainwatch.monitor.ingest.sequencer import state_after
from strainwatch.monitor.journal.entries import Entry
from strainwatch.monitor.journal.reader import unsaved_entries
from strainwatch.monitor.parts.counters import PartCounters
from strainwatch.monitor.parts.recent import RecentRecord
from strainwatch.storage import writer
from strainwatch.storage.database import Database
from strainwatch.storage.rows import ChannelChange, ClaimedChannel, JournalUpdate, Part


def set_aside(
    database: Database, token: int, claim: ClaimedChannel, entries: Sequence[Entry]
) -> None:
    """Moves the entries of a channel that has left the configuration into its backlog.

    They count if the channel comes back, and meanwhile the journal need not be kept for them.
    """
    if (part := claim.part) is None:
        return
    state, backlog = claim.sequencer_state, Backlog(claim.backlog, 0)
    if entries:
        with suppress(StateError):
            state = state_after(state, [entry.step for entry in entries])
        backlog.spool_first([block for entry in entries for block in entry.as_blocks()])
        counters = PartCounters.salvage(part)
        for notes in filter(None, (entry.notes for entry in entries)):
            counters.apply(notes)
        part = replace(part, counters=counters.to_json())
    added = [(claim.name, *row) for row in backlog.take_changes()[0].items()]
    change = ChannelChange(claim.name, claim.sort_order, claim.topic, state, part)
    writer.commit(database, token, [change], [], update=JournalUpdate(backlog_added=added))


def read_recent_record(config: Config, database: Database, name: str) -> RecentRecord | None:
    """Counts a channel's unsaved entries for a command that only reads, and stores nothing.

    Returns None if there are none. Of the `config`, it needs only `[storage]`.
    """
    while True:
        claim = writer.saved_channel(database, name)
        entries = list(unsaved_entries(database, [claim]))
        # A running service may have saved the channel meanwhile, and deleted the first entries.
        if writer.saved_channel(database, name).covers == claim.covers:
            break
    if not (entries and claim.part):
        return None
    channel = Channel(config, _as_it_was_configured(name, claim.part), claim)
    for entry in entries:
        channel.recover(entry)
    channel.count()
    return channel.recent


def _as_it_was_configured(name: str, part: Part) -> ChannelConfig:
    """Returns those keys of a channel that show in its record, as its stored part has them.

    The file's own may have changed since, or need secrets that a reader does not have.
    """
    counters, stream = PartCounters.salvage(part), part.summary.get("stream", {})
    return ChannelConfig.model_construct(
        name=name,
        label=part.summary.get("label"),
        topic=tuple(stream.get("topics", ())) or ("",),
        warning=stream.get("warning"),
        critical=stream.get("critical"),
        forecast_window=counters.progress.trend.window if counters.progress else None,
        events=counters.max_events or 0,
        event_samples=counters.event_samples or DEFAULT_EVENT_SAMPLES,
    )
