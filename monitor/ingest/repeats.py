"""This module recognises a repeated message that lacks a run or an index."""

from array import array
from collections import Counter
from collections.abc import Iterable, Sequence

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
        self._has_added = False
        # How many counted messages a renumbered redelivery has yet to repeat, and its last packet
        # id.
        self._resumes_at, self._last_packet_id = 0, 1 << PACKET_ID_BITS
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
        self._has_added = True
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
        if not block.redelivered or block.renumbered:
            return False
        if session := block.receipt >> PACKET_ID_BITS:
            return session == self.session and _fingerprint(block) in self.fingerprints
        return self._digests[block.digest] == 1 or _fingerprint(block) in self.fingerprints

    def end_redelivery(self) -> None:
        self._resumes_at, self._last_packet_id = 0, 1 << PACKET_ID_BITS

    def count_redelivered(self, blocks: Sequence[Block]) -> int:
        """Returns how many of these blocks, which were redelivered under new ids, were counted.

        A broker redelivers in order, so those are the first ones, and equal the last ones counted.
        Where payloads repeat, several numbers fit. After a cut, nearly all that was sent had been
        counted, so the largest is taken. After a crash little had, and so the smallest is.
        """
        counted, new = self.fingerprints, [_fingerprint(block) for block in blocks]
        goes_on = new[0] & _PACKET_ID_MASK > self._last_packet_id
        lengths = [self._resumes_at] if goes_on else range(1, len(counted) + 1)

        def fits(length: int, shift: int) -> bool:
            first = len(counted) - length
            return all(
                counted[first + i] >> shift == new[i] >> shift for i in range(min(length, len(new)))
            )

        fitting = [length for length in lengths if fits(length, PACKET_ID_BITS)]
        whole = [length for length in fitting if length <= len(new)]
        with_same_ids = [length for length in fitting if fits(length, 0)]
        length = (with_same_ids or (whole[::-1] if self._has_added else whole) or fitting or [0])[0]
        self._resumes_at, self._last_packet_id = (
            max(length - len(new), 0),
            new[-1] & _PACKET_ID_MASK,
        )
        return min(length, len(new))


def identity_of(block: Block) -> tuple[int, int]:
    """Returns the fingerprint of a block's message, and the tag of the session that brought it."""
    return _fingerprint(block), block.receipt >> PACKET_ID_BITS


def _fingerprint(block: Block) -> int:
    return block.digest << PACKET_ID_BITS | block.receipt & _PACKET_ID_MASK
