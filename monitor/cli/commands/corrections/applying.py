"""The commands that correct the record. They queue a correction, and see that it is applied."""

import logging
import time
from collections.abc import Callable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from strainwatch.models import StateError
from strainwatch.models.schema import explain, unknown
from strainwatch.monitor.alerts.targets import target_names
from strainwatch.monitor.channels.engine import Engine
from strainwatch.monitor.channels.templates import Templates
from strainwatch.monitor.cli.compiling import announce_compiling
from strainwatch.monitor.cli.logbook import opened, print_json, reason_option
from strainwatch.monitor.cli.options import check_rate
from strainwatch.monitor.cli.terminal import printable, spinner
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.monitor.config.load import load_config
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.errors import InputError, ServiceError
from strainwatch.monitor.ingest.sequencer import Clock
from strainwatch.monitor.record.orders import Order, Undo, queue
from strainwatch.monitor.record.plan import Epoch, Plan
from strainwatch.monitor.record.summary import summarise_correction
from strainwatch.monitor.shards.dealing import split_of
from strainwatch.monitor.shards.split import Shard, Split
from strainwatch.monitor.times import parse_time
from strainwatch.storage import corrections, ledger, presence, queries, shards
from strainwatch.storage.database import Database
from strainwatch.storage.errors import FencedError
from strainwatch.storage.records import Correction

if TYPE_CHECKING:
    from strainwatch.monitor.record.importing import Source

_OPTIONS = {"start": "--from", "end": "--to", "reason": "--reason", "step": "--step"}
_LOOK_AGAIN_SECONDS = 5.0
_STAYS_QUEUED = "the correction stays queued, and `strainwatch corrections` shows how it ends"


def give_order(path: Path, patterns: list[str], given: dict[str, Any], *, as_json: bool) -> None:
    try:
        orders: TypeAdapter[Order] = TypeAdapter(Annotated[Order, Field(discriminator="kind")])
        order = orders.validate_python(given)
    except ValidationError as error:
        place, _, cause = explain(error).partition(": ")
        option = _OPTIONS.get(place.partition(".")[2].partition(" ")[0], "--from and --to")
        raise InputError(f"{option}: {cause}") from None
    config = load_config(path)
    with opened(config.storage.url) as database:
        if isinstance(order, Undo):
            earlier = corrections.find(database, order.correction)
            if earlier is None or earlier.channel is None:
                raise InputError(f"no channel has a correction {order.correction}")
            patterns = [earlier.channel]
        channels = _matching(config, database, patterns)
        if given.get("event") is not None and len(channels) > 1:
            raise InputError("an event belongs to one channel; give its name")
        numbers = [queue(database, c.name, order, config.declared(c)) for c in channels]
        _see_through(config, database, numbers, as_json=as_json)


def import_file(path: Path, name: str, source: "Source", reason: str, *, as_json: bool) -> None:
    from strainwatch.monitor.record.importing import queue_import

    check_rate(source.rate)
    reason, config = reason_option(reason), load_config(path)
    with opened(config.storage.url, create=True) as database:
        channel, *others = _matching(config, database, [name])
        if others:
            raise InputError("a file goes into one channel; give its name")
        announce_compiling()
        try:
            parts = queries.parts_of(database, channel.name)
            first = Plan(epochs=[Epoch.of(0, 0, config.declared(channel))])
            plan = Plan.read(parts[-1].plan) if parts else first
        except StateError as error:
            raise InputError(str(error)) from None
        with spinner("Reading"):
            number = queue_import(database, channel.name, plan, source, reason)
        _see_through(config, database, [number], as_json=as_json)


def time_option(option: str, text: str | None) -> float | None:
    try:
        return None if text is None else parse_time(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _matching(config: Config, database: Database, patterns: list[str]) -> list[ChannelConfig]:
    known = Templates(config.channels, ledger.topics(database)).known()
    for pattern in patterns:
        if not any(fnmatchcase(channel.name, pattern) for channel in known):
            names = [channel.name for channel in known]
            raise InputError(
                unknown("channel", pattern, names) if names else "no channel exists yet"
            )
    return [c for c in known if any(fnmatchcase(c.name, pattern) for pattern in patterns)]


def _see_through(config: Config, database: Database, numbers: list[int], *, as_json: bool) -> None:
    def waiting(shard: int | None = None) -> list[Correction]:
        return [one for one in corrections.unfinished(database, shard) if one.number in numbers]

    try:
        with spinner("Correcting"):
            while left := waiting():
                shard = _owner_of(config, database, str(left[0].channel))
                if shard is None:
                    _wait_while(waiting)
                else:
                    _apply_here(config, database, shard, waiting)
    except KeyboardInterrupt:
        raise ServiceError(f"interrupted; {_STAYS_QUEUED}") from None
    except FencedError:
        raise ServiceError(f"another process has taken over; {_STAYS_QUEUED}") from None

    found = filter(None, (corrections.find(database, number) for number in numbers))
    outcomes = [summarise_correction(one) for one in found]
    if as_json:
        print_json(outcomes)
    for one in outcomes:
        if one.state != "refused" and not as_json:
            print(printable(f"{one.channel}, correction {one.number}: {one.message}"))
    if refused := [f"{one.channel}: {one.message}" for one in outcomes if one.state == "refused"]:
        raise InputError("refused for " + "\n  and for ".join(map(printable, refused)))


def _owner_of(config: Config, database: Database, name: str) -> Shard | None:
    """The shard that this process must stand in for. None, if a service will see to it."""
    stored = Split.stored(shards.read(database))
    split = split_of(config, stored.count)
    (channel,) = _matching(config, database, [name])
    number = split.owner_of(channel.topic[0]) or 0
    fits = split.follows_from(stored)
    seats = [presence.HANDOVER, number] if fits else range(presence.HANDOVER, stored.count)
    if not presence.running_service(database, seats):
        return Shard(number, split)
    owner = shards.owner_of(database, name)
    if not (fits or presence.running_service(database, [presence.HANDOVER, owner])):
        raise ServiceError(
            f"the shard of {name!r} is not running, and the file splits the channels "
            f"otherwise than the others do; {_STAYS_QUEUED}"
        )
    return None


def _wait_while(waiting: Callable[[], object]) -> None:
    deadline = time.monotonic() + _LOOK_AGAIN_SECONDS
    while waiting() and time.monotonic() < deadline:
        time.sleep(0.05)


def _apply_here(
    config: Config, database: Database, shard: Shard, waiting: Callable[[int], object]
) -> None:
    """With no service running, this process is the owner. Its alerts wait in the outbox."""
    logging.getLogger("strainwatch").addHandler(logging.NullHandler())
    announce_compiling()
    engine = Engine(config, database, target_names(config), shard, quiet=True)
    while waiting(shard.number) or engine.busy:
        engine.commit(engine.tend(Clock(0.0, True)))
