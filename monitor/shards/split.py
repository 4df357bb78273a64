"""This module defines a split, which says which shard owns which topic."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self

from strainwatch.monitor.common.topic_overlaps import Overlaps
from strainwatch.monitor.shards.limits import MAX_SHARDS
from strainwatch.storage.rows import Share, StoredShard


def owner_of_value(value: str, count: int) -> int:
    """Returns the shard for a topic level's value. Stored splits need this never to change."""
    return int.from_bytes(hashlib.blake2b(value.encode(), digest_size=8).digest()) % count


@dataclass(frozen=True)
class Split:
    """An assignment of topic filters to `count` shards.

    Filters that overlap have the same owner. A split into one shard needs no filters.
    """

    count: int = 1
    owners: dict[str, int] = field(default_factory=dict)  # the shard's number, by topic filter
    # Filters that every shard subscribes to, each with the index of the topic level whose value
    # is hashed to find the owner.
    common: dict[str, int] = field(default_factory=dict)

    @classmethod
    def stored(cls, shards: Sequence[StoredShard]) -> Self:
        """Returns the split that the shards' stored shares make up."""
        owners = {one: shard.number for shard in shards for one in shard.share.get("own", ())}
        return cls(len(shards), owners, shards[0].share.get("common", {}))

    def share(self, number: int) -> Share:
        """Returns one shard's share, in the form in which it is stored."""
        own = [filter_ for filter_, owner in self.owners.items() if owner == number]
        return {"own": own, "common": self.common}

    def owner_of(self, topic: str) -> int | None:
        """Returns the number of the shard that owns a topic, or None if no filter matches it."""
        if self.count == 1:
            return 0
        if (filter_ := next(self._overlaps.of(topic), None)) is None:
            return None
        if filter_ in self.owners:
            return self.owners[filter_]
        return owner_of_value(topic.split("/")[self.common[filter_]], self.count)

    def follows_from(self, before: "Split") -> bool:
        """Returns whether no topic changes its owner, so that the shards keep their sessions."""
        return (self.count, self.common) == (before.count, before.common) and all(
            before.owners.get(other, owner) == owner
            for filter_, owner in self.owners.items()
            for other in before._overlaps.of(filter_)
        )

    @cached_property
    def _overlaps(self) -> Overlaps:
        return Overlaps([*self.owners, *self.common])


class ShardSlot(NamedTuple):
    """The I/N of `--shard`: a shard's number, which is also its slot's, and the shard count."""

    number: int
    shard_count: int

    @classmethod
    def parse(cls, text: str) -> Self:
        found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text.strip())
        if not (found and int(found[1]) < int(found[2]) <= MAX_SHARDS):
            raise ValueError(
                f"should be I/N, where I counts from 0 and N is at most {MAX_SHARDS:,}; "
                "two shards are 0/2 and 1/2"
            )
        return cls(int(found[1]), int(found[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.shard_count}"


@dataclass(frozen=True)
class Shard:
    """One shard of a split, with its MQTT session. The default is a service that is not split."""

    number: int = 0
    split: Split = field(default_factory=Split)
    session: str | None = None  # None for a process that does not connect to the broker

    @property
    def alone(self) -> bool:
        return self.split.count == 1

    def owns(self, topic: str) -> bool:
        """Returns whether this shard handles a topic. Shard 0 handles those that none owns."""
        return (self.split.owner_of(topic) or 0) == self.number

    def is_foreign(self, topic: str) -> bool:
        """Returns whether another shard owns the topic."""
        return self.split.owner_of(topic) not in (self.number, None)


SINGLE_SHARD = Shard()
