"""This module is `strainwatch init`, which writes a configuration to start from."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

from strainwatch.monitor.cli.options import DEFAULT_CONFIG
from strainwatch.monitor.common.errors import InputError


def init(
    config: Annotated[Path, Argument(metavar="[FILE]", help="Where to write it.")] = DEFAULT_CONFIG,
) -> None:
    """Write a commented configuration to start from."""
    from importlib import resources

    template = resources.files("strainwatch.monitor.config") / "template.toml"
    try:
        with config.open("xb") as file:
            file.write(template.read_bytes())
    except FileExistsError:
        raise InputError(f"{config} exists already; name another file") from None
    except OSError as error:
        raise InputError(f"{config}: {error.strerror}") from None
    print(f"Wrote {config}. Describe your gauges in it, then run:")
    print(f"  strainwatch serve --config {shlex.quote(str(config))}")
