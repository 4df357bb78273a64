"""This module reads the configuration file, within limits on its size and depth."""

import codecs
import re
import tomllib
from pathlib import Path

from pydantic import ValidationError

from strainwatch.models import Analysis, SettingsError
from strainwatch.models.materials.builtin import find_material
from strainwatch.models.schema import explain_validation_error
from strainwatch.models.settings import Settings
from strainwatch.monitor.common.errors import InputError
from strainwatch.monitor.config.schema import Config

MAX_BYTES = 16 * 2**20
MAX_PUNCTUATION = 500_000  # brackets, braces and dots, each of which can make a table
MAX_DEPTH = 16  # of nested tables and lists
MAX_KEY_LENGTH = 1024  # characters

# tomllib's time and memory grow with the square of the number of parts in a dotted key, so a key
# with very many is looked for before parsing.
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"[^"\\\n]*+(?:\\.[^"\\\n]*+){0,1024}"|'[^'\n]*+')[ \t]*+"""
_DEEP_KEY = re.compile(rf"(?:\.{_KEY_PART}){{{2 * MAX_DEPTH}}}")
_TOO_DEEP = f"it is nested beyond the limit of {MAX_DEPTH} levels"
_TOO_LARGE = "a whole number is beyond the limit of 64 bits"


def load_config(path: Path) -> Config:
    """Returns a configuration that the service can run. Raises InputError."""
    config = _validate(path, _read(path))
    if not config.channels:
        raise InputError(f"{path}: there is no [[channels]] table, so there is nothing to watch")
    checked: dict[str, Settings] = {}  # thousands of channels have only a few different settings
    for channel in config.channels:
        try:
            if channel.material:
                find_material(channel.material, config.materials)
            if (key := repr(declared := config.declared(channel))) not in checked:
                checked[key] = Settings.model_validate(Analysis(**declared).settings)
            if (settings := checked[key]).gauges != len(channel.gauges):
                raise SettingsError(
                    f"topic and field name {len(channel.gauges)} of its gauges, but its layout or "
                    f"weights are for {settings.gauges}"
                )
        except SettingsError as error:
            raise InputError(f"{path}: channel {channel.title}: {error}") from None
    return config


def load_table(path: Path, table: str) -> Config:
    """Returns a configuration with only one table of the file. Raises InputError.

    The other tables are not checked, so the secrets that they need do not have to be set.
    """
    return _validate(path, {key: value for key, value in _read(path).items() if key == table})


def _read(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(f"it is beyond the limit of {MAX_BYTES // 2**20} MiB")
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
    if sum(map(text.count, "[{.")) > MAX_PUNCTUATION:
        raise InputError(f"it is beyond the limit of {MAX_PUNCTUATION:,} brackets, braces and dots")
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
    _check_limits(tables)
    return tables


def _check_limits(node: object, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise InputError(_TOO_DEEP)
    if isinstance(node, int) and not -(2**63) <= node < 2**63:
        raise InputError(_TOO_LARGE)
    if isinstance(node, dict):
        if any(len(key) > MAX_KEY_LENGTH for key in node):
            raise InputError(f"a key is beyond the limit of {MAX_KEY_LENGTH:,} characters")
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        _check_limits(child, depth + 1)


def _validate(path: Path, tables: dict[str, object]) -> Config:
    try:
        return Config.model_validate(tables, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise InputError(f"{path}: {explain_validation_error(error)}") from None
    except (OSError, RuntimeError) as error:  # from pathlib, as for ~nobody/ca.pem
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: a path in it cannot be followed: {cause}") from None
