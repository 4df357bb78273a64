"""From a recording's columns and the options to channels."""

from typing import Any

from strainwatch.models import Analysis, SettingsError
from strainwatch.models.multiaxial.layouts import GAUGES
from strainwatch.models.settings import UnitError
from strainwatch.models.units import find_unit
from strainwatch.monitor.cli.playing import Channel
from strainwatch.monitor.errors import InputError
from strainwatch.monitor.files.columns import Column
from strainwatch.monitor.files.timing import Timing

NOTHING_USABLE = "holds no usable sample; if it has numbers, the unit is probably wrong"
AS_IT_IS = {"layout": None, "weights": None, "unit": None, "bridge": None, "despike": "off"}


def groups_of(columns: list[Column], settings: dict[str, Any]) -> list[list[Column]]:
    """One for each column, unless a layout or weights join them."""
    layout, weights = settings["layout"], settings["weights"]
    if not (layout or weights):
        return [[column] for column in columns]
    gauges = GAUGES[layout] if layout else len(weights)
    if len(set(columns)) != gauges or len(columns) != gauges:
        raise InputError(
            f"{layout or '--weights'} joins {gauges} columns, not {len(set(columns))}; name "
            "them in their order, each with --column"
        )
    return [columns]


def channel_of(
    columns: list[Column], thermometer: list[Column], settings: dict[str, Any], rate: float | None
) -> Channel:
    name = ", ".join(column.name for column in columns)
    units = {find_unit(column.unit or "") or column.unit for column in columns}
    if len(units) > 1 and not settings["unit"]:
        raise InputError(f"the columns {name} differ in unit; convert them to one")
    unit = settings["unit"] or ("microstrain" if settings["bridge"] else columns[0].unit)
    timing = Timing(columns[0].timing.start, rate or columns[0].timing.rate)
    settings = {**settings, "unit": unit, "rate": timing.rate}
    try:
        return Channel(name, columns + thermometer, Analysis(**settings), timing)
    except UnitError as error:
        raise InputError(
            f"column {name!r}: {error}. Give it with --unit, or choose others with --column"
        ) from None
    except SettingsError as error:
        raise InputError(str(error)) from None
