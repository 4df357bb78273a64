"""This module recognises a repeated message that lacks a run or an index."""

from array import array
from collections import Counter
from collections.abc import Iterable

from strainwatch.monitor.ingest.block import Block
from strainwatch.monitor.mqtt.session import PACKET_ID_BITS

_MAX_REMEMBERED = 2048  # twice the messages that a broker may have in flight to the service
_PACKET_ID_MASK = (1 << PACKET_ID_BITS) - 1


class RecentMessages:
    """Remembers the latest messages that were counted, each by a fingerprint.

    A fingerprint is the payload's digest, with the packet id in its lowest 16 bits.
    """

    def __init__(self, fingerprints: Iterable[int] = (), session: int = 0) -> None:
        self.session = session  # the `Session.tag` that the packet ids belong to
        self.fingerprints = array("Q", fingerprints)  # as they are stored
        self._digests = dict(
            Counter(fingerprint >> PACKET_ID_BITS for fingerprint in self.fingerprints)
        )

    def __contains__(self, block: Block) -> bool:
        return block.digest in self._digests

    def add(self, fingerprint: int, session: int) -> None:
        """Remembers a message, as `identity_of` describes it."""
        # Another session numbers its packets afresh, so the old packet ids are dropped.
        if session != self.session:
            self.session = session
            self.fingerprints = array("Q", (m & ~_PACKET_ID_MASK for m in self.fingerprints))
        self.fingerprints.append(fingerprint)
        digest = fingerprint >> PACKET_ID_BITS
        self._digests[digest] = self._digests.get(digest, 0) + 1
        if len(self.fingerprints) > _MAX_REMEMBERED:
            oldest = self.fingerprints.pop(0) >> PACKET_ID_BITS
            self._digests[oldest] -= 1
            if not self._digests[oldest]:
                del self._digests[oldest]

    def was_counted(self, block: Block) -> bool:
        """Returns whether a block without an index was counted before.

        An equal payload alone never makes a repeat.
        """
        if block not in self:
            return False
        if block.has_unique_time:
            return True
        # A rig at constant amplitude sends one payload again and again. Only the packet id,
        # which a redelivery keeps, then tells a counted message from one that was still to come.
        if not block.redelivered:
            return False
        if session := block.receipt >> PACKET_ID_BITS:
            return session == self.session and _fingerprint(block) in self.fingerprints
        return self._digests[block.digest] == 1 or _fingerprint(block) in self.fingerprints


def identity_of(block: Block) -> tuple[int, int]:
    """Returns the fingerprint of a block's message, and the tag of the session that brought it."""
    return _fingerprint(block), block.receipt >> PACKET_ID_BITS


def _fingerprint(block: Block) -> int:
    return block.digest << PACKET_ID_BITS | block.receipt & _PACKET_ID_MASK
