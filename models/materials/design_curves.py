"""This module builds the design S-N curves for steel, as materials. Ranges are in MPa.

No curve includes a correction for thickness, or a partial safety factor. docs/materials.md has the
notes on each code.
"""

from collections.abc import Iterator, Mapping

from strainwatch.models.materials.constants import Material, StressLife
from strainwatch.models.units import KSI

_CATEGORIES = (140, 125, 112, 100, 90, 80, 71, 63, 56, 50, 45, 40, 36)  # the range at 2e6 cycles

# The constant A of N = A/ΔF³, in 1e8 ksi³.
_AASHTO = {"A": 250, "B": 120, "B'": 61, "C": 44, "C'": 44, "D": 22, "E": 11, "E'": 3.9}

# The first slope, then log a in air, with cathodic protection, and in free corrosion.
_DNV = {
    "B1": (4, 15.117, 14.917, 12.436),
    "B2": (4, 14.885, 14.685, 12.262),
    "C": (3, 12.592, 12.192, 12.115),
    "C1": (3, 12.449, 12.049, 11.972),
    "C2": (3, 12.301, 11.901, 11.824),
    "D": (3, 12.164, 11.764, 11.687),
    "E": (3, 12.010, 11.610, 11.533),
    "F": (3, 11.855, 11.455, 11.378),
    "F1": (3, 11.699, 11.299, 11.222),
    "F3": (3, 11.546, 11.146, 11.068),
    "G": (3, 11.398, 10.998, 10.921),
    "W1": (3, 11.261, 10.861, 10.784),
    "W2": (3, 11.107, 10.707, 10.630),
    "W3": (3, 10.970, 10.570, 10.493),
}


def _steel(
    source: str,
    stress_range: float,
    *,
    slope: float = 3,
    knee: float | None = None,
    cutoff: float | None = None,
    modulus: float = 210_000,
) -> Material:
    curve = StressLife(
        stress_range=stress_range,
        cycles=2e6 if knee is None else min(knee, 2e6),
        slope=slope,
        knee_cycles=knee,
        second_slope=knee and 5,
        cutoff_cycles=cutoff,
    )
    return Material(source=source, modulus=modulus, stress_life=curve)


def _range(log_a: float, slope: float, cycles: float = 2e6) -> float:
    """Returns the stress range at `cycles` on the curve log N = log a − slope·log Δσ."""
    return float((10**log_a / cycles) ** (1 / slope))


def _curves() -> Iterator[tuple[str, Material]]:
    for category in (160, *_CATEGORIES):
        source = "EN 1993-1-9:2005, figure 7.1"
        yield f"en1993:{category}", _steel(source, category, knee=5e6, cutoff=1e8)
    for category in _CATEGORIES:
        source = "IIW recommendations (2016), variable amplitude"
        yield f"iiw:{category}", _steel(source, category, knee=1e7)
    for name, constant in _AASHTO.items():
        source = "AASHTO LRFD, 10th edition (2024), article 6.6.1.2.5, finite life"
        stress_range = KSI * (constant * 1e8 / 2e6) ** (1 / 3)
        yield f"aashto:{name}", _steel(source, stress_range, modulus=200_000)
    source = "DNVGL-RP-C203 (April 2016), "
    for name, (m, air, _, _) in _DNV.items():
        yield f"dnv2016-air:{name}", _steel(source + "in air", _range(air, m), slope=m, knee=1e7)
    for name, (m, _, protected, _) in _DNV.items():
        where = source + "in seawater with cathodic protection"
        yield f"dnv2016-cp:{name}", _steel(where, _range(protected, m, 1e6), slope=m, knee=1e6)
    for name, (_, _, _, free) in _DNV.items():
        yield f"dnv2016-free:{name}", _steel(source + "in free corrosion", _range(free, 3))


DESIGN_CURVES: Mapping[str, Material] = dict(_curves())
