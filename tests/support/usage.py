"""This module has a load that uses the same life in each kilometre, and keys that count it."""

import numpy as np

from support.corrections import damage_of

BLOCK = 200  # samples for each kilometre
KEYS = {"models": ["swt"], "despike": "off", "usage": {"field": "odometer", "unit": "km"}}
APART = KEYS | {"usage": {"topic": "odometer", "unit": "km"}}


def sine(amplitude):
    return np.round(amplitude * np.sin(np.arange(BLOCK) * np.pi / 10), 3)


def life_per_km(amplitude=2000):
    lives = [damage_of(np.tile(sine(amplitude), n), models=["swt"])["life_used"] for n in (10, 20)]
    return (lives[1] - lives[0]) / 10
