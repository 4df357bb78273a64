"""This module refuses a message that is beyond a limit, if possible before it is parsed.

Each check raises MalformedError. `what` names the things that were counted, for its text.
"""

import numpy as np

from strainwatch.monitor.ingest import limits
from strainwatch.monitor.ingest.formats.series import MalformedError

_DEPTH_CHANGES = bytes.maketrans(b"[{]}", b"\1\1\xff\xff")  # as int8, the change in depth
_NO_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def check_size(payload: bytes) -> None:
    if len(payload) > limits.MAX_MESSAGE_BYTES:
        raise MalformedError(
            f"its {len(payload):,} bytes are beyond the limit of "
            f"{limits.MAX_MESSAGE_BYTES // 2**20} MiB; send smaller messages"
        )


def check_count(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise MalformedError(f"it is beyond the limit of {limit:,} {what}; send smaller messages")


def check_entries(count: int, what: str) -> None:
    check_count(count, limits.MAX_ENTRIES, what)


def check_json(payload: bytes, skeleton: bytes) -> None:
    """Checks the size and depth of JSON. `skeleton` is the payload without its numbers."""
    opened = skeleton.count(b"[") + skeleton.count(b"{")
    if len(payload) > limits.MAX_ENTRIES:
        check_entries(opened + skeleton.count(b'"') // 2, "keys, texts, lists and objects")
        # Each entry may bring a comma of its own.
        check_count(payload.count(b",") - limits.MAX_ENTRIES, limits.MAX_SAMPLES, "samples")
    if opened > limits.MAX_JSON_DEPTH and _depth(payload) > limits.MAX_JSON_DEPTH:
        raise MalformedError(f"its JSON is nested more than {limits.MAX_JSON_DEPTH} deep")


def _depth(payload: bytes) -> int:
    unescaped = payload.replace(b"\\\\", b"").replace(b'\\"', b"")
    outside_texts = b"".join(unescaped.translate(_DEPTH_CHANGES, _NO_STRUCTURE).split(b'"')[::2])
    return int(np.frombuffer(outside_texts, np.int8).cumsum().max(initial=0))
