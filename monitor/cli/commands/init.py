"""strainwatch init"""

import shlex
from importlib import resources
from pathlib import Path

from strainwatch.monitor.errors import InputError


def write_template(path: Path) -> None:
    template = resources.files("strainwatch.monitor.config") / "template.toml"
    try:
        with path.open("xb") as file:
            file.write(template.read_bytes())
    except FileExistsError:
        raise InputError(f"{path} exists already; name another file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    print(f"Wrote {path}. Describe your gauges in it, then run:")
    print(f"  strainwatch serve --config {shlex.quote(str(path))}")
