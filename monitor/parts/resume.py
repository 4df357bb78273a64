"""State belongs to its settings: whether a stored part may carry on under today's."""

import time
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from strainwatch.monitor.record.course import Course
from strainwatch.monitor.record.plan import Epoch, Plan
from strainwatch.storage.records import Json, Part

_NAMED = 3


class SettingsChangedError(Exception):
    pass


def new_part() -> Part:
    return Part(uuid.uuid4().hex, time.time(), {}, b"", {}, {})


def with_course(part: Part, course: Course) -> Part:
    tally = part.tally | {"course": course.facts()}
    return replace(part, plan=course.plan.model_dump(), state=course.analysis.save(), tally=tally)


def first_part(declared: Json, seconds: float) -> Part:
    return with_course(new_part(), Course.begin(Plan(epochs=[Epoch.of(0, 0, declared)]), seconds))


def resume(part: Part, declared: Json, seconds: float) -> Part:
    """The part keeps the defaults that held when it got its settings."""
    plan = Plan.read(part.plan)
    if declared == plan.present.declared:
        return part
    wanted = Epoch.of(plan.epochs[0].number, plan.first, declared)
    if part.tally.get("course", {}).get("position") == plan.first:  # there is nothing to protect
        return with_course(
            part, Course.begin(plan.model_copy(update={"epochs": [wanted]}), seconds)
        )
    if changes := changes_between(plan.present.settings, wanted.settings):
        raise SettingsChangedError(
            f"its settings have changed ({named(changes)}), so the stored damage no longer fits. "
            "Put them back, or run strainwatch recompute, carry-on or reset"
        )
    plan.present.declared = declared
    return replace(part, plan=plan.model_dump())


def changes_between(before: Json, now: Json) -> list[str]:
    return list(_differences("", _comparable(before), _comparable(now)))


def named(changes: Sequence[str]) -> str:
    more = f", and {len(changes) - _NAMED} more" if len(changes) > _NAMED else ""
    return ", ".join(changes[:_NAMED]) + more


def _comparable(settings: Json) -> Json:
    settings = settings | {"models": {model["id"]: model for model in settings["models"]}}
    if "material" in settings:
        settings["material"] = settings["material"] | {"source": None}
    return settings


def _differences(key: str, before: Any, now: Any) -> Iterator[str]:
    if isinstance(before, dict) and isinstance(now, dict):
        for name in before | now:
            yield from _differences(f"{key}.{name}".lstrip("."), before.get(name), now.get(name))
    elif before is None or now is None:
        if before != now:
            yield f"{key} {'added' if before is None else 'removed'}"
    elif before != now:
        yield f"{key} from {before} to {now}"
