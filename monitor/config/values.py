"""This module defines the types of value that several tables of the configuration share."""

import os
import re
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo
from sqlalchemy import URL

from strainwatch.monitor.common.addresses import Address, parse_address
from strainwatch.monitor.common.topics import check_topic
from strainwatch.storage.database import parse_url
from strainwatch.storage.errors import StorageError


def expand_variables(text: Any) -> str:
    """Replaces each ${NAME} by that environment variable. Raises ValueError."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise ValueError(f"the environment variable {match[1]} is not set")
        return os.environ[match[1]]

    if not isinstance(text, str):
        raise ValueError("should be text, in quotes")
    return re.sub(r"\$\{(\w+)\}", value, text)


def _folder(info: ValidationInfo) -> Path:
    """Returns the configuration file's folder, which its paths are relative to."""
    return Path((info.context or {}).get("folder", "."))


def _existing_file(text: Any, info: ValidationInfo) -> Path:
    path = _folder(info) / Path(expand_variables(text)).expanduser()
    if not path.is_file():
        raise ValueError(f"there is no file {path}")
    return path


def parse_storage_url(text: Any, info: ValidationInfo) -> URL:
    try:
        return parse_url(expand_variables(text), _folder(info))
    except StorageError as error:
        raise ValueError(str(error)) from None


def check_web_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isprintable():
        raise ValueError("should be an http:// or https:// URL")
    return url


def check_token(token: str) -> str:
    if not re.fullmatch(r"[!-~]{12,256}", token):
        raise ValueError("should be 12 to 256 ASCII letters, digits or signs, with no space")
    return token


def array_of_tables(key: str, each: str) -> BeforeValidator:
    """Returns a validator that explains the mistake of writing [key] for [[key]]."""

    def check(given: Any) -> Any:
        if isinstance(given, dict):
            raise ValueError(f"write [[{key}]], with two brackets, above each {each}")
        return given

    return BeforeValidator(check)


ExpandedText = Annotated[str, BeforeValidator(expand_variables)]
ListenAddress = Annotated[
    Address, PlainValidator(lambda text: parse_address(expand_variables(str(text))))
]
ExistingFile = Annotated[Path, PlainValidator(_existing_file)]
ExactTopic = Annotated[str, AfterValidator(check_topic)]
