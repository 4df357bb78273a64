"""All of a service's couriers."""

import logging
from collections.abc import Coroutine
from typing import Any

from strainwatch.monitor.alerts.courier import Courier, MachineCourier
from strainwatch.monitor.alerts.notifier import Notifier
from strainwatch.monitor.alerts.people import PeopleCourier
from strainwatch.monitor.alerts.targets import Publish, targets_of
from strainwatch.monitor.config.schema import Config
from strainwatch.storage import outbox
from strainwatch.storage.database import Database

log = logging.getLogger(__name__)


class Dispatch:
    def __init__(self, config: Config, database: Database, token: int, publish: Publish) -> None:
        """Gives up what is owed to targets that have left the configuration. It blocks."""
        self._targets = targets_of(config, publish)
        self._couriers: list[Courier] = [
            PeopleCourier(database, token, target, target.send, config)
            if isinstance(target.send, Notifier)
            else MachineCourier(database, token, target, target.send)
            for target in self._targets
        ]
        for left in outbox.keep_only(database, token, [target.name for target in self._targets]):
            text = "the target %r has left the configuration, and will not get its %d alert(s)"
            log.warning(text, left.target, left.waiting)

    def jobs(self) -> list[Coroutine[Any, Any, None]]:
        return [courier.run() for courier in self._couriers]

    def wake(self, *, connected: bool = False) -> None:
        """`connected` says that the broker is back."""
        for target, courier in zip(self._targets, self._couriers, strict=True):
            courier.wake(retry=connected and target.on_broker)

    def close(self) -> None:
        """Make each job end after one more round."""
        for courier in self._couriers:
            courier.close()
