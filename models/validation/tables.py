"""This module gathers all the tables of the validation."""

from collections.abc import Iterator

from strainwatch.models.jit.kernel import Floats
from strainwatch.models.validation import keyhole, stiffness, tension_torsion, uniaxial
from strainwatch.models.validation.checks import CheckTable


def all_tables(transmission: Floats | None = None) -> Iterator[CheckTable]:
    """Yields every table.

    The SAE transmission history is not shipped, so its table comes only if the history is given.
    """
    yield from uniaxial.tables()
    yield from tension_torsion.tables()
    yield from stiffness.tables()
    yield from keyhole.tables(transmission)
