"""Refuses a message that is beyond a limit, where possible before anything is built from it."""

import numpy as np

from strainwatch.monitor.ingest import limits
from strainwatch.monitor.ingest.formats.series import MalformedError

_STEPS = bytes.maketrans(b"[{]}", b"\1\1\xff\xff")  # as int8, the change in depth
_NO_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def check_size(payload: bytes) -> None:
    if len(payload) > limits.MOST_MESSAGE_BYTES:
        raise MalformedError(
            f"its {len(payload):,} bytes are beyond the limit of "
            f"{limits.MOST_MESSAGE_BYTES // 2**20} MiB; send smaller messages"
        )


def check_count(count: int, most: int, what: str) -> None:
    if count > most:
        raise MalformedError(f"it is beyond the limit of {most:,} {what}; send smaller messages")


def check_entries(count: int, what: str) -> None:
    check_count(count, limits.MOST_ENTRIES, what)


def check_json(payload: bytes, marks: bytes) -> None:
    """`marks` is a part of the payload that has all of its brackets and quotes."""
    opened = marks.count(b"[") + marks.count(b"{")
    if len(payload) > limits.MOST_ENTRIES:
        check_entries(opened + marks.count(b'"') // 2, "keys, texts, lists and objects")
        # Each entry may bring a comma of its own.
        check_count(payload.count(b",") - limits.MOST_ENTRIES, limits.MOST_SAMPLES, "samples")
    if opened > limits.DEEPEST_JSON and _depth(payload) > limits.DEEPEST_JSON:
        raise MalformedError(f"its JSON is nested more than {limits.DEEPEST_JSON} deep")


def _depth(payload: bytes) -> int:
    unescaped = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
    outside_texts = b"".join(unescaped.translate(_STEPS, _NO_STRUCTURE).split(b'"')[::2])
    return int(np.frombuffer(outside_texts, np.int8).cumsum().max(initial=0))
