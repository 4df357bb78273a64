"""This module locates the scripts and styles of the dashboard and the report."""

from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).parent / "static"


def plotly_script() -> Path:
    """Returns the path of plotly.js within the plotly package, which is too slow to import."""
    package = find_spec("plotly")
    return Path((package and package.origin) or "").parent / "package_data" / "plotly.min.js"
