"""Reading the configuration file."""

import codecs
import re
import tomllib
from pathlib import Path

from pydantic import ValidationError

from strainwatch.models import Analysis, SettingsError
from strainwatch.models.materials.builtin import find_material
from strainwatch.models.schema import explain
from strainwatch.models.settings import Settings
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.errors import InputError

MOST_BYTES = 16 * 2**20
MOST_MARKS = 500_000  # brackets, braces and dots, each of which can make a table
DEEPEST = 16
LONGEST_KEY = 1024

# tomllib takes time and memory by the square of a dotted key's parts, so those are found first.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"[^"\\\n]*+(?:\\.[^"\\\n]*+){0,1024}"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:\.{_KEY_PART}){{{2 * DEEPEST}}}")
_TOO_DEEP = f"it is nested beyond the limit of {DEEPEST} levels"
_TOO_LARGE = "a whole number is beyond the limit of 64 bits"


def load_config(path: Path) -> Config:
    """A configuration that the service can run."""
    config = _validate(path, _read(path))
    if not config.channels:
        raise InputError(f"{path}: there is no [[channels]] table, so there is nothing to watch")
    for channel in config.channels:
        try:
            if channel.material:
                find_material(channel.material, config.materials)
            settings = Settings.model_validate(Analysis(**config.declared(channel)).settings)
            if settings.gauges != len(channel.gauges):
                raise SettingsError(
                    f"topic and field name {len(channel.gauges)} of its gauges, but its layout or "
                    f"weights are for {settings.gauges}"
                )
        except SettingsError as error:
            raise InputError(f"{path}: channel {channel.title}: {error}") from None
    return config


def load_table(path: Path, table: str) -> Config:
    """One table of the file. The others, with the secrets that they need, are left alone."""
    return _validate(path, {key: value for key, value in _read(path).items() if key == table})


def _read(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            data = file.read(MOST_BYTES + 1)
        if len(data) > MOST_BYTES:
            raise InputError(f"it is beyond the limit of {MOST_BYTES // 2**20} MiB")
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return _parse(data.decode("utf-16" if wide else "utf-8-sig"))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; `strainwatch init` writes one") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None


def _parse(text: str) -> dict[str, object]:
    if sum(map(text.count, "[{.")) > MOST_MARKS:
        raise InputError(f"it is beyond the limit of {MOST_MARKS:,} brackets, braces and dots")
    if _DEEP_KEY.search(text):
        raise InputError(_TOO_DEEP)
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}") from None
    except ValueError:  # from int(), for thousands of digits
        raise InputError(_TOO_LARGE) from None
    _check(tables)
    return tables


def _check(node: object, depth: int = 0) -> None:
    if depth > DEEPEST:
        raise InputError(_TOO_DEEP)
    if isinstance(node, int) and not -(2**63) <= node < 2**63:
        raise InputError(_TOO_LARGE)
    if isinstance(node, dict):
        if any(len(key) > LONGEST_KEY for key in node):
            raise InputError(f"a key is beyond the limit of {LONGEST_KEY:,} characters")
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        _check(child, depth + 1)


def _validate(path: Path, tables: dict[str, object]) -> Config:
    try:
        return Config.model_validate(tables, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
    except (OSError, RuntimeError) as error:  # from pathlib, as for ~nobody/ca.pem
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: a path in it cannot be followed: {cause}") from None
