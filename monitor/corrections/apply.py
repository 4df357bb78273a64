"""Carries out one correction, beside the running channel, and gives the record that results."""

import time
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

from strainwatch.models import Analysis, StateError
from strainwatch.models.outlook.trend import USUAL_WINDOW
from strainwatch.models.outlook.views import largest_load
from strainwatch.models.record.succession import forget_faults, keep_faults
from strainwatch.monitor.record.case import Case
from strainwatch.monitor.record.course import Course
from strainwatch.monitor.record.edits import Edit, edit_for
from strainwatch.monitor.record.events import ranked_again
from strainwatch.monitor.record.orders import RefusedError
from strainwatch.monitor.record.replay import DamagedArchiveError, Replay
from strainwatch.monitor.record.resume import new_part, with_course
from strainwatch.storage import archive, events, queries
from strainwatch.storage.records import Alert, Checkpoint, Event, Interval, Json, Part, Rewrite

Present = Callable[[], tuple[Part, Interval | None]]


@dataclass(frozen=True)
class Corrected:
    part: Part
    intervals: list[Interval]
    checkpoints: list[Checkpoint]
    events: list[Event]
    withdrawn: list[Alert]
    rewrite: Rewrite


def correct(
    case: Case, present: Present, seconds: float, gap: int
) -> Generator[None, None, Corrected]:
    """The channel may go on counting at each pause. `present` gives it as last committed."""
    edit, latest = edit_for(case), present()[1]
    part = case.part
    if edit.part == "":  # parts are in order of their start, and this machine's clock can go back
        part = replace(new_part(), started=max(time.time(), part.started + 1e-3))
    if edit.part:
        part, latest = queries.part_of(case.database, case.name, edit.part) or (part, latest)

    def position() -> int:
        return int(present()[0].tally.get("course", {}).get("position", case.position))

    readable_from = edit.plan.first
    while True:
        course, is_new = _origin(case, edit, (part, latest), seconds, readable_from)
        course.trend.window = (
            case.part.tally.get("course", {}).get("trend", {}).get("window", USUAL_WINDOW)
        )
        begun_at, from_interval = course.position, course.history.following
        # An earlier part's own archive may be gone, and then this is all that it can go back to.
        first = [course.checkpoint()] if edit.part and not is_new else []
        replay = Replay(case.database, case.name, course, gap)
        try:
            yield from replay.run(position)
            break
        except DamagedArchiveError as error:
            if not edit.partial:
                raise RefusedError(
                    f"{error}. A partial recompute goes on from the checkpoint after it"
                ) from None
            readable_from = error.position + 1

    before = present()[0]
    notes = [edit.message]
    if edit.since is None and not is_new:
        notes.append(f"The life used in its first {begun_at - edit.plan.first:,} samples stays.")
    if replay.unconditioned:
        notes.append("Where the archive has only reversals, no filter or despiking was applied.")
    if replay.from_reversals:
        _restore_faults(course.analysis, before)

    life = course.result.life_used
    standing = queries.standing_alerts(case.database, part.id, "damage")
    holding = [alert for alert in standing if (life or 0.0) >= alert.details["threshold"]]
    withdrawn = [alert for alert in standing if alert not in holding]
    withdrawn += _groundless(case, part, course)
    eased = edit.part is None and (life or 0.0) < (before.summary.get("life_used") or 0.0)
    if eased:  # if it is still due, it is raised again with the right time
        withdrawn += queries.standing_alerts(case.database, part.id, "forecast")
    if edit.part:
        withdrawn += queries.standing_alerts(case.database, before.id, "damage")
    notes += _effects(before, course, withdrawn, is_same_part=edit.part is None)
    unchecked = before.tally.get("unchecked", 0) if begun_at == case.position else 0
    tally: Json = _tally(before, part) | {
        "levels": [alert.level for alert in holding],
        "unchecked": unchecked + replay.unchecked,
    }
    if eased:
        tally["watch"] = tally.get("watch", {}) | {"due": False}
    outcome = {
        "message": " ".join(notes),
        "life_before": before.summary.get("life_used"),
        "life_after": life,
    }
    rewrite = Rewrite(
        case.correction.number,
        outcome,
        time.time(),
        from_interval,
        None if is_new else begun_at,
        [alert.id for alert in withdrawn],
        undone=edit.undone,
        retired=before.id if edit.part == "" else None,
        dropped=before.id if edit.part else None,
    )
    part = with_course(replace(part, tally=tally, ended=None), course)
    owners = [part.id, before.id] if edit.part else [part.id]
    stored = (one for id_ in owners for one in events.of_part(case.database, id_, data=True))
    marks = first + replay.checkpoints
    return Corrected(
        part, replay.intervals, marks, ranked_again(stored, course, withdrawn), withdrawn, rewrite
    )


def _origin(
    case: Case, edit: Edit, last: tuple[Part, Interval | None], seconds: float, readable_from: int
) -> tuple[Course, bool]:
    """The latest state that the edit leaves untouched, and whether that is the part's start."""
    plan, (part, _) = edit.plan, last
    stretches = {stretch.number for stretch in plan.stretches()}
    marks = [mark.position for mark in archive.marks(case.database, part.id)]

    def at(positions: list[int]) -> Iterator[Course]:
        for position in positions:
            checkpoint = archive.checkpoint(case.database, part.id, position)
            with suppress(StateError):
                yield Course.from_checkpoint(plan, seconds, checkpoint)

    def untouched(since: int) -> Iterator[Course]:
        with suppress(StateError):
            if (course := Course.resume(plan, seconds, *last)).position <= since:
                yield course
        yield from at([position for position in reversed(marks) if position <= since])

    if edit.since is not None:
        for course in untouched(edit.since):
            if course.stretch in stretches:
                return course, False
    if edit.part == "" or (case.whole and readable_from == plan.first):
        return Course.begin(plan, seconds), True
    if edit.partial:
        for course in at([position for position in marks if position >= readable_from]):
            return course, False
        with suppress(StateError):
            return Course.resume(plan, seconds, *last), False
        raise RefusedError("no whole state is left to start from; restore a backup, or reset")
    raise RefusedError(case.reach)


def _groundless(case: Case, part: Part, course: Course) -> list[Alert]:
    """The alerts of a moment that is now excluded, or of a load that the part never saw."""
    spans, largest = course.plan.exclusions, largest_load(course.analysis)
    rates, overloads = (
        queries.standing_alerts(case.database, part.id, kind) for kind in ("rate", "overload")
    )

    def is_excluded(alert: Alert) -> bool:
        place = alert.details.get("event")
        return any(
            span.start <= alert.details["at"] <= span.end
            and (place is None or span.is_open or span.first <= place < span.stop)
            for span in spans
        )

    # One alert stands for the overloads of some minutes, so the last stays while any counts.
    is_told = not all(map(is_excluded, overloads))
    return [*filter(is_excluded, rates)] + [
        alert
        for alert in overloads
        if largest <= alert.details["threshold"] or (is_told and is_excluded(alert))
    ]


def _restore_faults(analysis: Analysis, before: Part) -> None:
    forget_faults(analysis)
    with suppress(StateError):
        keep_faults(analysis, Analysis.restore(before.state))


def _tally(before: Part, part: Part) -> Json:
    """What belongs to the stream goes on. What was lost of it belongs to a part."""
    if part.id == before.id:
        return before.tally
    merged = [before.tally, part.tally] if part.tally else []
    losses = [tally.get("losses", {}) for tally in merged]
    return before.tally | {
        "gaps": [gap for tally in reversed(merged) for gap in tally.get("gaps", [])],
        "losses": {key: sum(one.get(key, 0) for one in losses) for one in losses for key in one},
        "malformed": sum(tally.get("malformed", 0) for tally in merged),
    }


def _effects(
    before: Part, course: Course, withdrawn: list[Alert], *, is_same_part: bool
) -> Iterator[str]:
    if is_same_part and (more := course.editor.excluded - before.summary.get("excluded", 0)) > 0:
        yield f"{more:,} samples no longer count."
    was, now = (
        "none" if life is None else f"{100 * life:.3g}%" if life < 1 else f"{life:.0%}"
        for life in (before.summary.get("life_used"), course.result.life_used)
    )
    if was != now:
        yield f"The life used went from {was} to {now}."
    elif was != "none":
        yield f"The life used stays at {now}."
    if names := [alert.level if alert.kind == "damage" else alert.kind for alert in withdrawn]:
        yield f"Alerts withdrawn: {', '.join(dict.fromkeys(names))}."
