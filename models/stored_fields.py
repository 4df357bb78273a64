"""This module converts dataclasses to and from the JSON in which they are stored."""

from typing import Any, ClassVar, Self

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

from strainwatch.models.errors import StateError

# Each is built at its first use, to keep imports quick.
_ADAPTERS: dict[type, TypeAdapter[Any]] = {}


def stored_as(key: str) -> Any:
    """Returns the annotation for a field whose key in storage is not its name."""
    return Field(alias=key)


class StoredFields:
    """A base for dataclasses that are stored as JSON, with one key for each field.

    A released key never changes. To rename its field, annotate that with `stored_as`. A new field
    needs a default, because older data lacks its key. Tests pin the keys of every subclass.
    """

    __slots__ = ()
    __pydantic_config__: ClassVar[ConfigDict] = ConfigDict(arbitrary_types_allowed=True)

    def to_json(self) -> dict[str, Any]:
        """Returns a copy of the fields, under their stored keys."""
        stored: dict[str, Any] = self._adapter().dump_python(self, by_alias=True)
        return stored

    @classmethod
    def from_json(cls, stored: Any) -> Self:
        """Checks and reads what `to_json` returned. Raises StateError."""
        try:
            instance: Self = cls._adapter().validate_python(stored)
        except ValidationError as error:
            key = ".".join(map(str, error.errors()[0]["loc"]))
            raise StateError(f"the stored state has no usable {key or 'object'!r}") from None
        return instance

    @classmethod
    def _adapter(cls) -> TypeAdapter[Any]:
        if cls not in _ADAPTERS:
            _ADAPTERS[cls] = TypeAdapter(cls)
        return _ADAPTERS[cls]
