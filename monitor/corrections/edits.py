"""What each kind of correction does to a part's plan, and from where on the record changes."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from strainwatch.models import Analysis, StateError
from strainwatch.models.events.tiling import Tile
from strainwatch.monitor.record.case import Case
from strainwatch.monitor.record.events import rank_of
from strainwatch.monitor.record.orders import RefusedError
from strainwatch.monitor.record.plan import Epoch, Exclusion, Import, Plan, Rezero
from strainwatch.monitor.record.resume import changes_between, named
from strainwatch.monitor.record.steps import find_step, listed, measure, slopes_of
from strainwatch.monitor.times import iso
from strainwatch.storage import corrections, events, queries
from strainwatch.storage.records import Json

_CALIBRATION, _MEASURE = {"scale", "offset", "bridge"}, {"unit", "bridge"}


@dataclass(frozen=True)
class Edit:
    plan: Plan
    since: int | None  # the position from which the record changes; None for all of it
    message: str
    partial: bool = False  # whether it may leave as it is what the archive has lost
    part: str | None = None  # where it is not the present one; "" for a new part
    undone: int | None = None


def edit_for(case: Case) -> Edit:
    if case.correction.kind not in _KINDS:
        raise RefusedError("it was asked for by a newer Strainwatch; upgrade the service")
    return _KINDS[case.correction.kind](case)


def _recompute(case: Case) -> Edit:
    present, partial = case.plan.present, case.correction.arguments["partial"]
    wanted = present if case.declared == present.declared else case.new_epoch(present.position)
    changes = changes_between(present.settings, wanted.settings)
    epochs = [
        epoch.model_copy(update={"settings": _mended(epoch.settings, present, wanted)})
        for epoch in case.plan.epochs[:-1]
    ]
    epochs.append(wanted.model_copy(update={"number": present.number}))
    if changes and not (case.whole or partial):
        raise RefusedError(
            f"{case.reach}. With partial, the life used before then stays as it is, and the rest "
            "is recomputed"
        )
    message = f"Recomputed with {named(changes)}." if changes else "Recomputed."
    plan = case.plan.model_copy(update={"epochs": epochs})
    return Edit(plan, None, message, partial=partial or not (changes or case.whole))


def _mended(earlier: Json, present: Epoch, wanted: Epoch) -> Json:
    """A value that was wrong is replaced wherever it held. What differed then stays."""
    if any(present.settings.get(key) != wanted.settings.get(key) for key in _MEASURE) and any(
        earlier.get(key) != present.settings.get(key) for key in _CALIBRATION | _MEASURE
    ):
        raise RefusedError(
            "the part has carried on from another calibration, which does not fit the new unit or "
            "bridge; undo that carry-on first"
        )
    mended = {
        key: (wanted.settings if earlier.get(key) == present.settings.get(key) else earlier).get(
            key
        )
        for key in earlier | wanted.settings
    }
    return Analysis(**{key: value for key, value in mended.items() if value is not None}).settings


def _carry_on(case: Case) -> Edit:
    epoch, present = case.new_epoch(case.position), case.plan.present
    changes = changes_between(present.settings, epoch.settings)
    if case.declared == present.declared or not changes:
        raise RefusedError("its settings have not changed, so there is nothing to carry on with")
    plan = case.plan.model_copy(update={"epochs": [*case.plan.epochs, epoch]})
    return Edit(plan, case.position, f"Carries on with {named(changes)}.")


def _reset(case: Case) -> Edit:
    plan = Plan(epochs=[case.new_epoch(case.position)])
    with suppress(StateError):  # a reset is the way out of a damaged plan too
        # The work on the rig that a span was set for may well be this very change of part.
        plan.exclusions = [
            span.model_copy(update={"first": case.position, "stop": case.position})
            for span in case.plan.exclusions
            if span.is_open
        ]
    return Edit(plan, None, "Began a new part, and kept the old one's record.", part="")


def _exclude(case: Case) -> Edit:
    given = case.correction.arguments
    span = _span_of(case, given["event"]) if "event" in given else case.exclusion(**given)
    since = _first_in(case, span)
    latest = case.entries[-1].end if case.entries else -np.inf
    if since == case.position and span.end < latest:
        earliest = min(entry.start for entry in case.entries)
        raise RefusedError(
            f"no sample lies in that span; they run from {iso(earliest)} to {iso(latest)}"
        )
    message = f"Excluded {iso(span.start)} to {iso(span.end)}."
    if case.entries and span.is_open and span.end > latest:
        message += f" That holds for samples to come as well; the latest is of {iso(latest)}."
    plan = case.plan.model_copy(update={"exclusions": [*case.plan.exclusions, span]})
    return Edit(plan, since, message)


def _span_of(case: Case, id_: int) -> Exclusion:
    """By its positions too: messages that come in a burst without a time overlap in theirs."""
    part, event = events.holding(case.database, case.name, id_) or (None, None)
    if event is None:
        raise RefusedError(f"the channel has no event {id_}, or keeps it no longer")
    if part != case.part.id:
        raise RefusedError(f"event {id_} is of an earlier part")
    if not rank_of(event).flat:
        raise RefusedError(f"event {id_} is excluded already")
    times = Tile.restore(event.position, event.data).times
    slack = 0.5 / event.rate if event.rate else 0.0
    span = case.exclusion(float(times.min()) - slack, float(times.max()) + slack)
    places = {"first": event.position, "stop": event.position + event.count, "is_open": False}
    return span.model_copy(update=places)


def _first_in(case: Case, span: Exclusion) -> int:
    if not case.whole and (not case.entries or span.start < case.entries[0].start):
        raise RefusedError(case.reach)
    touched = (e.position for e in case.entries if e.start <= span.end and span.start <= e.end)
    return next(touched, case.position)


def _rezero(case: Case) -> Edit:
    number, given = case.correction.number, case.correction.arguments
    if case.halted:
        raise RefusedError("the channel has stopped counting; set that right first")
    found, spans, step = None, [], None
    if "start" in given:
        spans = [span := case.exclusion(given["start"], given["end"])]
        found = find_step(case.database, case.name, case.plan, case.entries, (span.start, span.end))
        position, since = found.position, min(found.position, _first_in(case, span))
    elif given.get("waiting"):
        raise RefusedError("samples from before it were still waiting; try again in some seconds")
    else:
        position = since = max(given.get("position", case.position), case.plan.epochs[0].position)
    slopes = slopes_of(case.plan.epoch_at(position).settings)
    if "step" in given:
        if len(given["step"]) != len(slopes):
            raise RefusedError(f"the channel has {len(slopes)} gauges; give a step for each")
        step = (np.array(given["step"]) / slopes).tolist()
    elif found:
        step = measure(found)

    if step:
        where = f"at {iso(given['start'])}" if spans else "before the next sample"
        message = f"Took out a step of {listed(step * slopes)} {where}."
    else:
        message = (
            "The next sample will continue from the last. If the step has come already, undo this "
            "and give its span."
        )
    rezeros = [*case.plan.rezeros, Rezero(number=number, position=position, step=step)]
    update = {"rezeros": rezeros, "exclusions": [*case.plan.exclusions, *spans]}
    return Edit(case.plan.model_copy(update=update), since, message)


def _import(case: Case) -> Edit:
    given = case.correction.arguments
    file = Import(number=case.correction.number, **given)
    if not case.whole:
        raise RefusedError(f"{case.reach}, so nothing can go before it; set prior_life instead")
    for other in case.plan.imports:
        if other.digest == file.digest:
            raise RefusedError(f"these samples are there already, from correction {other.number}")
        if file.dated and other.dated and file.start <= other.end and other.start <= file.end:
            raise RefusedError(
                f"it overlaps the file of correction {other.number}, which runs from "
                f"{iso(other.start)} to {iso(other.end)}"
            )
    imports = sorted([*case.plan.imports, file], key=lambda one: (one.end, one.number))
    taken_as = f"in {file.unit}" if file.unit else "as raw readings"
    message = f"Imported {file.count:,} samples {taken_as}, {iso(file.start)} to {iso(file.end)}."
    if file.unit and _CALIBRATION & case.plan.epochs[0].declared.keys():
        message += " The channel's scale, offset and bridge do not apply to them."
    if given["left_out"]:
        message += f" Left out {given['left_out']:,} from after monitoring began."
    plan = case.plan.model_copy(update={"imports": imports})
    if file.dated and case.position == plan.epochs[0].position:
        # The stream has yet to begin, and may bring some of the file's samples again.
        slack = (file.end - file.start) / max(file.count - 1, 1) / 2
        plan.exclusions = [*plan.exclusions, case.exclusion(file.start - slack, file.end + slack)]
    return Edit(plan, None, message)


def _undo(case: Case) -> Edit:
    number, plan = case.correction.arguments["correction"], case.plan
    earlier = corrections.find(case.database, number)
    if earlier is None or earlier.channel != case.name:
        raise RefusedError(f"the channel has no correction {number}")
    if earlier.state != "applied":
        raise RefusedError(f"correction {number} is {earlier.state}")
    if earlier.kind == "recompute":
        raise RefusedError("to undo a recompute, put the settings back and recompute")
    if earlier.kind == "undo":
        raise RefusedError("to undo an undo, make the correction again")
    message = f"Undid correction {number}."
    if number == plan.epochs[0].number:
        return _undo_reset(case, number, message)
    if any(file.number == number for file in plan.imports):
        return Edit(plan.without(number), None, message, undone=number)
    places = [_first_in(case, span) for span in plan.exclusions if span.number == number]
    places += [epoch.position for epoch in plan.epochs if epoch.number == number]
    places += [rezero.position for rezero in plan.rezeros if rezero.number == number]
    if not places:
        raise RefusedError(f"correction {number} was made on an earlier part")
    return Edit(plan.without(number), min(places), message, undone=number)


def _undo_reset(case: Case, number: int, message: str) -> Edit:
    """The old part goes on, with the new one's samples and corrections."""
    if case.plan.imports:
        raise RefusedError(f"undo the import of correction {case.plan.imports[0].number} first")
    if not case.whole:
        raise RefusedError(case.reach)
    old = queries.parts_of(case.database, case.name)[-2]
    plan, first = Plan.read(old.plan), case.plan.epochs[0]
    changed = changes_between(plan.present.settings, first.settings)
    plan.epochs += case.plan.epochs[0 if changed else 1 :]
    for span in plan.exclusions:
        if span.is_open:  # the new part has its own copy
            span.stop, span.is_open = first.position, False
    plan.exclusions += case.plan.exclusions
    plan.rezeros += case.plan.rezeros
    return Edit(plan, first.position, message, part=old.id, undone=number)


_KINDS: dict[str, Callable[[Case], Edit]] = {
    "recompute": _recompute,
    "carry-on": _carry_on,
    "reset": _reset,
    "exclude": _exclude,
    "rezero": _rezero,
    "import": _import,
    "undo": _undo,
}
