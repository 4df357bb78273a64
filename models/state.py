"""This module copies, saves and restores the state of the pipeline.

Each stage keeps all that changes in named arrays, so one mechanism serves every stage. The names of
the arrays and of nested stages, and the field names of the dtypes, are part of the stored format.

Saved state consists of a header (magic, format version, length of the index), an index in JSON, the
arrays' bytes in the index's order, and a CRC-32 of everything before it.
"""

import functools
import math
import struct
import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from strainwatch.models.errors import StateError

FORMAT_VERSION = 1
_MAGIC = b"SWST"
_HEADER = struct.Struct("<4sII")
_CHECKSUM = struct.Struct("<I")

Arrays = dict[str, NDArray[Any]]


class Stage:
    """A step of the pipeline, which keeps its arrays in `state` and nested stages in `stages`.

    Copies of a stage share all its other attributes, so those must never change.
    """

    def __init__(self, **state: NDArray[Any]) -> None:
        self.state: Arrays = state
        self.stages: dict[str, Any] = {}

    def copy(self) -> Self:
        """Returns an independent copy, with copies of the nested stages."""
        clone = object.__new__(type(self))
        clone.__dict__.update(self.__dict__)
        clone.state = {name: array.copy() for name, array in self.state.items()}
        clone.stages = {name: stage.copy() for name, stage in self.stages.items()}
        return clone

    def arrays(self, prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
        """Yields the arrays of this stage and its nested stages, named like "load/path/largest"."""
        for name, array in self.state.items():
            yield prefix + name, array
        for name, stage in self.stages.items():
            yield from stage.arrays(f"{prefix}{name}/")

    def copy_state_from(self, other: "Stage") -> None:
        """Continues from a copy of the state of `other`, which must have the same settings."""
        self.load_state(dict(other.copy().arrays()))

    def load_state(self, arrays: Arrays, prefix: str = "") -> None:
        """Takes over the arrays of a stage with the same settings. Raises StateError."""
        for name, initial in self.state.items():
            saved = arrays.get(prefix + name)
            if saved is None or saved.dtype != initial.dtype:
                raise StateError(f"the saved state has no usable {prefix + name!r}")
            self.state[name] = saved
        for name, stage in self.stages.items():
            stage.load_state(arrays, f"{prefix}{name}/")


class StateSnapshot:
    """Copies and saves one stage repeatedly, much faster than a walk through its nested stages.

    It moves the stage's arrays into one buffer, and the arrays of a reusable copy of the stage into
    another, so that one assignment copies them all. An array that the stage has replaced since then
    is copied separately.
    """

    def __init__(self, stage: Stage, metadata: Any) -> None:
        self._clone = stage.copy()
        size = sum(_padded(array.nbytes) for _, array in stage.arrays())
        self._buffer, self._clone_buffer = np.empty(size, np.uint8), np.empty(size, np.uint8)
        # For each array: its key, then the state and the buffer's view for the stage and the copy.
        self._views: list[tuple[str, Arrays, NDArray[Any], Arrays, NDArray[Any]]] = []
        self._move_to_buffer(stage, self._clone, 0)
        self._metadata = metadata
        self._names_and_dtypes = [
            (name, _dtype_to_text(array.dtype)) for name, array in stage.arrays()
        ]

    def copy(self) -> Any:
        """Returns a copy of the stage as it stands, which is valid only until the next call."""
        self._clone_buffer[:] = self._buffer
        for key, state, pooled, clone_state, clone_pooled in self._views:
            clone_state[key] = clone_pooled if state[key] is pooled else state[key].copy()
        return self._clone

    def pack(self) -> bytes:
        """Returns the same bytes as the function `pack` does for the metadata and the arrays."""
        arrays = [view[1][view[0]] for view in self._views]
        descriptions = [
            (*kind, array.shape) for kind, array in zip(self._names_and_dtypes, arrays, strict=True)
        ]
        return _serialise(self._metadata, descriptions, arrays)

    def _move_to_buffer(self, stage: Stage, clone: Stage, offset: int) -> int:
        """Moves a stage's arrays into the buffer at `offset`, and returns the next free offset."""
        for key, array in stage.state.items():
            own, other = (
                np.ndarray(array.shape, array.dtype, buffer, offset)
                for buffer in (self._buffer, self._clone_buffer)
            )
            own[...] = array
            stage.state[key] = own
            self._views.append((key, stage.state, own, clone.state, other))
            offset += _padded(array.nbytes)
        for name, nested in stage.stages.items():
            offset = self._move_to_buffer(nested, clone.stages[name], offset)
        return offset


def _padded(size: int) -> int:
    return size + -size % 16


def pack(metadata: Any, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """Serialises any metadata that JSON can hold, together with named arrays."""
    descriptions = [
        (name, _dtype_to_text(array.dtype), array.shape) for name, array in arrays.items()
    ]
    return _serialise(metadata, descriptions, arrays.values())


def _serialise(metadata: Any, descriptions: list[Any], arrays: Iterable[NDArray[Any]]) -> bytes:
    index = orjson.dumps({"facts": metadata, "arrays": descriptions})
    header = _HEADER.pack(_MAGIC, FORMAT_VERSION, len(index))
    # The arrays are copied only once, since a record of the journal can have megabytes.
    parts: list[Any] = [header, index, *map(np.ascontiguousarray, arrays)]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def unpack(data: bytes) -> tuple[Any, Arrays]:
    """Returns the metadata and the arrays that `pack` was given. Raises StateError."""
    if len(data) < _HEADER.size + _CHECKSUM.size or not data.startswith(_MAGIC):
        raise StateError("this is not state that Strainwatch saved")
    _, version, length = _HEADER.unpack_from(data)
    if version > FORMAT_VERSION:
        raise StateError(
            f"the state has format {version}, and this Strainwatch reads up to "
            f"{FORMAT_VERSION}; upgrade Strainwatch"
        )
    end = len(data) - _CHECKSUM.size
    if _CHECKSUM.unpack_from(data, end)[0] != zlib.crc32(data[:end]):
        raise StateError("the saved state is damaged: its checksum does not match")
    offset = _HEADER.size + length
    index = orjson.loads(data[_HEADER.size : offset])
    arrays: Arrays = {}
    for name, description, shape in index["arrays"]:
        array = np.frombuffer(data, _dtype_from_text(description), math.prod(shape), offset)
        arrays[name] = array.reshape(shape).copy()
        offset += array.nbytes
    return index["facts"], arrays


@functools.cache
def _dtype_to_text(dtype: np.dtype[Any]) -> str:
    if dtype.names is None:
        return dtype.str
    return ",".join(f"{name}:{dtype[name].str}" for name in dtype.names)


@functools.cache
def _dtype_from_text(description: str) -> np.dtype[Any]:
    if ":" not in description:
        return np.dtype(description)
    fields = (field.partition(":") for field in description.split(","))
    return np.dtype([(name, code) for name, _, code in fields])
