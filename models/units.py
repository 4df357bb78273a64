"""This module lists the units of strain and stress, with their usual spellings."""

import unicodedata
from typing import Literal, NamedTuple


class Unit(NamedTuple):
    """A unit of strain or stress, under its standard name."""

    name: str
    quantity: Literal["strain", "stress"]
    factor: float  # converts a value in this unit to plain strain, or to MPa


KSI = 6.894757293168361  # MPa

_SPELLINGS = {
    Unit("microstrain", "strain", 1e-6): (
        "microstrains micro-strain ustrain ue ueps um/m uin/in umm/mm 1e-6"
    ),
    Unit("millistrain", "strain", 1e-3): "mm/m ‰",
    Unit("percent", "strain", 1e-2): "% pct %strain",
    Unit("strain", "strain", 1.0): "m/m mm/mm in/in",
    Unit("MPa", "stress", 1.0): "n/mm2 n/mm^2 megapascal",
    Unit("GPa", "stress", 1e3): "",
    Unit("kPa", "stress", 1e-3): "",
    Unit("Pa", "stress", 1e-6): "n/m2 n/m^2",
    Unit("ksi", "stress", KSI): "kpsi",
    Unit("psi", "stress", KSI / 1000): "",
}
_UNITS = {
    spelling: unit
    for unit, spellings in _SPELLINGS.items()
    for spelling in (unit.name.casefold(), *spellings.split())
}
UNIT_NAMES = tuple(unit.name for unit in _SPELLINGS)


def find_unit(spelling: str) -> Unit | None:
    """Returns the unit of strain or stress with this spelling, or None for any other text.

    >>> find_unit("µm/m").name, find_unit("N/mm²").name, find_unit("kN")
    ('microstrain', 'MPa', None)
    """
    folded = "".join(unicodedata.normalize("NFKC", spelling).casefold().split())
    return _UNITS.get(folded.replace("μ", "u").replace("ε", "e").replace("ɛ", "e"))
