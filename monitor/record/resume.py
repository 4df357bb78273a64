"""State belongs to its settings: whether a stored analysis may carry on under today's."""

from collections.abc import Iterator
from typing import Any

from strainwatch.models import Analysis
from strainwatch.storage.records import Json, Part


class SettingsChangedError(Exception):
    pass


def resume(part: Part, declared: Json) -> Analysis:
    """The part's analysis, with the defaults that held when the part was new."""
    analysis = Analysis.restore(part.state)
    if declared != part.declared:
        stored, wanted = _comparable(analysis), _comparable(Analysis(**declared))
        if changes := list(_differences("", stored, wanted)):
            more = f", and {len(changes) - 3} more" if len(changes) > 3 else ""
            raise SettingsChangedError(
                f"its settings have changed ({', '.join(changes[:3])}{more}), so the stored "
                "damage no longer fits. Put them back to carry on, or give the channel a new "
                "name to start from no damage"
            )
    return analysis


def _comparable(analysis: Analysis) -> Json:
    settings = analysis.settings
    settings["models"] = {model["id"]: model for model in settings["models"]}
    settings.get("material", {}).pop("source", None)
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
