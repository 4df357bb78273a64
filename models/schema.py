"""This module has the base class of validated settings, and puts their errors in plain words."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

# Strict, so that `kt = true` is refused instead of read as 1.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(gt=0)]
Negative = Annotated[Number, Field(lt=0)]
NotNegative = Annotated[Number, Field(ge=0)]

_UNION_MEMBER = re.compile(r"float|str|(constrained-|function-|tuple\[).*")


def nearest(word: str, choices: Iterable[str]) -> str:
    """Returns the choice that `word` most likely misspells."""
    by_folded = {choice.casefold(): choice for choice in choices}
    return by_folded[difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0)[0]]


def unknown_name_message(what: str, word: str, choices: Iterable[str]) -> str:
    """Returns the error message for a `word` that is not among the choices, with a suggestion."""
    return f"unknown {what} {word!r}; did you mean {nearest(word, choices)!r}?"


class StrictModel(BaseModel):
    """An immutable table of finite values, in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(unknown_name_message("key", str(key), cls.model_fields))
        return data


def explain_validation_error(error: ValidationError) -> str:
    """Returns the first error and the path of its key. It omits the value, which may be secret."""
    first = error.errors()[0]
    cause = first["msg"].removeprefix("Value error, ")
    if first["type"] == "missing":
        cause = "this key is required"
    elif first["type"] in ("model_type", "dict_type"):
        cause = "should be a table"
    elif first["type"] in ("tuple_type", "list_type"):
        cause = "should be a list"
    cause = cause.removeprefix("Input ").removeprefix("String ")
    return f"{_key_path(first['loc'])}: {cause}" if first["loc"] else cause


def _key_path(path: Sequence[int | str]) -> str:
    # pydantic adds the name of the alternative that it tried in a union.
    keys = (step for step in path if not _UNION_MEMBER.fullmatch(str(step)))
    steps = (f" #{step + 1}" if isinstance(step, int) else f".{step}" for step in keys)
    return "".join(steps).lstrip(".")
