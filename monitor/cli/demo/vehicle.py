"""Strains on a vehicle that drives over a rough road. Every figure here is made up."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from strainwatch.models.kernel import Floats
from strainwatch.models.materials.builtin import MATERIALS as MEASURED

RATE = 200.0  # Hz
STRETCH = 12_000  # samples in one minute of road

CHANNELS: list[dict[str, Any]] = [
    {"name": "front-arm", "label": "Left front arm", "material": "bs080a42", "kt": 2.0}
    | {"models": ["esd", "ifd", "swt"]},
    {"name": "spring", "label": "Front spring", "material": "sae4340", "kt": 1.5}
    | {"models": ["cdm", "ifd"]},
    {"name": "axle", "label": "Rear axle, by a rosette", "material": "made-up-steel"}
    | {"layout": "rosette-45", "angle": 20.0, "field": ["axle-a", "axle-b", "axle-c"]}
    | {"models": ["energy_equilibrium", "ifd", "swt"]},
    {"name": "bracket", "label": "Seat bracket", "material": "made-up-alloy"}
    | {"models": ["micromechanic", "stress_life"]},
    {"name": "weld", "label": "Crossmember weld", "material": "en1993:90"}
    | {"models": ["stress_life"]},
]
MATERIALS = {
    "made-up-steel": MEASURED["bs080a42"].model_dump()
    | {
        "source": "bs080a42, with a strength and energy constants made up for the demo",
        "tensile_strength": 2000,
        "energy_equilibrium": {"endurance_limit": 250, "irreversibility": 5e-3, "exponent": 1},
    },
    "made-up-alloy": {
        "source": "A magnesium alloy made up for the demo",
        "modulus": 45_000,
        "stress_life": {"stress_range": 200, "cycles": 1e4, "slope": 7.1},
        "micromechanic": {"endurance_range": 20},
    },
}

# One corner of the vehicle, in kg, N/m and N·s/m.
_BODY, _WHEEL, _SPRING, _DAMPER, _TYRE = 400.0, 45.0, 25e3, 1800.0, 220e3
_SPEED, _WHEELBASE = 12.0, 2.7  # m/s, m
_ROUGHNESS = 0.28  # RMS of the road's vertical speed under the tyre, m/s
_POTHOLES = 4  # in a minute


def drive(seed: int = 1) -> Iterator[dict[str, Floats]]:
    """Minute after minute of each gauge, in microstrain."""
    random = np.random.default_rng(seed)
    s = 2j * np.pi * np.fft.rfftfreq(STRETCH, 1 / RATE)[1:]
    strut = _SPRING + _DAMPER * s
    body = strut / (_BODY * s**2 + strut)  # its movement for each of the wheel's
    wheel = _TYRE / (_WHEEL * s**2 + _TYRE + strut * (1 - body))
    footprint = 1 / (1 + s / 150) ** 2  # the tyre smooths out what is shorter than its patch
    tyre_force = _TYRE * (1 - wheel) * footprint
    strut_force = strut * wheel * (1 - body) * footprint
    to_the_rear = np.exp(-s * _WHEELBASE / _SPEED)
    gauges = {  # the static strain, and the strain for each metre of road height
        "front-arm": (300, 1.22 * tyre_force),
        "spring": (600, 2.3 * strut_force),
        "bracket": (500, 1.22 * strut_force * to_the_rear),
        "weld": (80, 1.0 * strut_force * to_the_rear),
    }
    bending, twist = 1.3 * tyre_force * to_the_rear, 2.2 * strut_force * to_the_rear
    for name, degrees in {"axle-a": 20, "axle-b": 65, "axle-c": 110}.items():
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        along = cos**2 - 0.3 * sin**2
        gauges[name] = (200 * along, along * bending + cos * sin * twist)
    while True:
        road = np.fft.rfft(random.normal(0, _ROUGHNESS, STRETCH))[1:] / s
        road += np.fft.rfft(_potholes(random))[1:]
        yield {
            name: np.round(
                static + np.fft.irfft([0, *(response * road)]) + random.normal(0, 2, STRETCH), 1
            )
            for name, (static, response) in gauges.items()
        }


def _potholes(random: np.random.Generator) -> Floats:
    height = np.zeros(STRETCH)
    for _ in range(_POTHOLES):
        length = random.integers(12, 24)
        start = random.integers(0, STRETCH - length)
        height[start : start + length] -= random.uniform(0.005, 0.012) * np.hanning(length)
    return height
