"""This module has the signals that the tests of corrections share.

Each of A, B and C begins and ends at rest.
"""

import numpy as np

from support.signals import noise

REST = np.zeros(300)
A, B, C = (np.concatenate([REST, noise(3400, 1200, seed), REST]) for seed in range(3))
SIGNAL = np.concatenate([A, B, C])
GLITCH = np.array([40_000, -40_000] * 100, float)
ROSETTE = {"layout": "rosette-45", "planes": 4}
GAUGES = np.column_stack([SIGNAL, SIGNAL[::-1] / 2, -SIGNAL / 3])
