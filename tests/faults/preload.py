"""Each service is forked from a process that has imported this, which saves seconds a start."""

import psycopg  # noqa: F401

import strainwatch.monitor.cli.app
import strainwatch.monitor.cli.serve  # noqa: F401
from strainwatch.models import Analysis

for _samples, _layout in (([0.0, 1.0], None), ([[0.0] * 3, [1.0] * 3], "rosette-45")):
    _analysis = Analysis(unit="microstrain", material="bs080a42", layout=_layout)
    _analysis.update(_samples * 50)  # loads the kernels
    _analysis.read()
