"""This module encodes Sparkplug B payloads with pysparkplug, in an environment of its own."""

import subprocess

from support.requirements import ROOT, skip_or_fail

_PRELUDE = """
from pysparkplug import DataType as T, DBirth, DData, DDeath, Metric, NBirth, NCmd, NData, NDeath
t = 1766311204001
def M(name, datatype, value, alias=None, at=0, **more):
    return Metric(t + at, name, datatype, value=value, alias=alias, **more)
def birth(number, *metrics):
    return NBirth(t, 0, (M("bdSeq", T.INT64, number), *metrics))
def death(number):
    return NDeath(None, M("bdSeq", T.INT64, number))
"""


def evaluate(expression):
    """Returns what the expression prints, with the names of `_PRELUDE`."""
    python = ROOT / ".venv/sparkplug/bin/python"
    if not python.exists():
        skip_or_fail("`make test` installs pysparkplug")
    script = f"{_PRELUDE}\nprint({expression})"
    return subprocess.run([python, "-c", script], capture_output=True, text=True, check=True).stdout


def encode(*expressions):
    """Returns the payloads' bytes. Each expression is a payload, or a starred list of them."""
    found = evaluate(f"*[payload.encode().hex() for payload in [{', '.join(expressions)}]]")
    return [bytes.fromhex(text) for text in found.split()]
