"""This module makes and controls a service's senders, one for each target."""

import logging
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Any

from strainwatch.monitor.alerts.delivery.digest_sender import DigestSender
from strainwatch.monitor.alerts.delivery.notifier import Notifier
from strainwatch.monitor.alerts.delivery.sender import JsonSender, Sender
from strainwatch.monitor.alerts.delivery.targets import Publish, targets_of
from strainwatch.monitor.config.schema import Config
from strainwatch.storage import outbox, queries
from strainwatch.storage.database import Database
from strainwatch.storage.rows import Json

log = logging.getLogger(__name__)


class Dispatcher:
    """Holds a sender for each target, and wakes and closes them together."""

    def __init__(
        self,
        config: Config,
        database: Database,
        token: int,
        publish: Publish,
        summaries: Callable[[], list[Json]] | None = None,
    ) -> None:
        """Drops the pending alerts of targets that have left the configuration. It blocks.

        `summaries` returns the channels' figures for messages to people, by default the saved ones.
        """
        summaries = summaries or partial(queries.summaries, database, token=token)
        self._targets = targets_of(config, publish)
        self._senders: list[Sender] = [
            DigestSender(database, token, target, target.send, config, summaries)
            if isinstance(target.send, Notifier)
            else JsonSender(database, token, target, target.send)
            for target in self._targets
        ]
        names = [target.name for target in self._targets]
        for dropped in outbox.remove_other_targets(database, token, names):
            text = "the target %r has left the configuration, and will not get its %d alert(s)"
            log.warning(text, dropped.target, dropped.waiting)

    def jobs(self) -> list[Coroutine[Any, Any, None]]:
        """Returns a coroutine for each sender, which the caller must run."""
        return [sender.run() for sender in self._senders]

    def wake(self, *, connected: bool = False) -> None:
        """Makes each sender read its outbox. With `connected`, the MQTT targets retry at once."""
        for target, sender in zip(self._targets, self._senders, strict=True):
            sender.wake(retry=connected and target.on_broker)

    def close(self) -> None:
        """Makes each job end after one more round."""
        for sender in self._senders:
            sender.close()
