"""The local stress-strain path: cyclic curve, Masing's rule, memory and Neuber's rule."""

import math
from typing import NamedTuple

import numpy as np

from strainwatch.models.counting.rainflow import Step
from strainwatch.models.hysteresis.loading import Loading
from strainwatch.models.kernel import Floats, Integers, Records, kernel
from strainwatch.models.materials.constants import cyclic_curve, require
from strainwatch.models.powers import PowerSum, evaluate, solve
from strainwatch.models.state import Stage

_STRAIN, _STRESS, _NEUBER = 0, 1, 2


class Response(NamedTuple):
    """How the material answers a load that rises from zero."""

    control: int  # what the load gives: the local strain, the local stress, or their product
    factor: float  # from the channel's unit to strain, or to elastic stress
    modulus: float
    curve: PowerSum  # strain from stress
    product: PowerSum  # stress × strain from stress


def response_of(loading: Loading) -> Response:
    (modulus,) = require(loading.material, "modulus")
    exponent, log_plastic = 1.0, -math.inf
    if cyclic := cyclic_curve(loading.material):
        exponent = 1 / cyclic.hardening_exponent
        log_plastic = -exponent * math.log(cyclic.strength_coefficient)
    control, factor = _NEUBER, loading.elastic_factor()
    if loading.kt == 1:
        control = _STRAIN if loading.unit.quantity == "strain" else _STRESS
        factor = loading.unit.factor
    curve = PowerSum(-math.log(modulus), 1.0, log_plastic, exponent)
    return Response(control, factor, modulus, curve, curve._replace(p=2.0, q=exponent + 1))


class LocalPath(Stage):
    """Gives each fresh reversal its local stress and strain."""

    def __init__(self, loading: Loading) -> None:
        super().__init__(largest=np.zeros(1))
        self.response = response_of(loading)

    def update(self, step: Step) -> None:
        _follow(step.points, step.fresh, step.origins, self.response, self.state["largest"])


@kernel
def respond(response: Response, value: float) -> tuple[float, float]:
    """Stress (MPa) and strain on the cyclic curve, for a value in the channel's unit."""
    load = abs(value) * response.factor
    if response.control == _STRAIN:
        stress, strain = solve(response.curve, load), load
    else:
        stress = load
        if response.control == _NEUBER:
            stress = solve(response.product, load * load / response.modulus)
        # With a steep curve, an absurd stress would otherwise overflow.
        strain = min(evaluate(response.curve, stress), 1e30)
    return math.copysign(stress, value), math.copysign(strain, value)


@kernel
def loads_for(response: Response, strains: Floats) -> tuple[Floats, Floats]:
    """For each local strain on the cyclic curve: its stress, and the channel's value."""
    stresses = np.array([solve(response.curve, strain) for strain in strains])
    loads = strains if response.control == _STRAIN else stresses
    if response.control == _NEUBER:
        loads = np.sqrt(stresses * strains * response.modulus)
    return stresses, loads / response.factor


@kernel
def _follow(
    points: Records, fresh: int, origins: Integers, response: Response, largest: Floats
) -> None:
    for i in range(fresh, len(points)):
        point = points[i]
        if abs(point.value) >= largest[0]:
            largest[0] = abs(point.value)
            point.stress, point.strain = respond(response, point.value)
        else:
            # The counter has removed the closed loops, so the origin is that of the branch which
            # they interrupted: this is the material's memory. Masing doubles the curve from it.
            origin = points[origins[i - fresh]]
            stress, strain = respond(response, 0.5 * (point.value - origin.value))
            point.stress = origin.stress + 2.0 * stress
            point.strain = origin.strain + 2.0 * strain
