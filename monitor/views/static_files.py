"""Where the pages' scripts and styles are."""

from importlib.util import find_spec
from pathlib import Path

STATIC = Path(__file__).parent / "static"


def plotly_script() -> Path:
    package = find_spec("plotly")  # which is slow to import, and only its script is needed
    return Path((package and package.origin) or "").parent / "package_data" / "plotly.min.js"
