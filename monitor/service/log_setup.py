"""This module sets up the service's log on standard error."""

import logging

from strainwatch.monitor.common.logs import log_to
from strainwatch.monitor.service.warmup import is_not_from_warmup
from strainwatch.monitor.shards.split import ShardSlot


def start_log(slot: ShardSlot | None = None) -> None:
    """Starts logging to standard error. With `slot`, each line names the shard."""
    prefix = f"shard {slot}: " if slot else ""
    handler = logging.StreamHandler()
    line_format = f"%(asctime)s %(levelname)-7s {prefix}%(message)s"
    handler.setFormatter(logging.Formatter(line_format, "%F %T"))
    handler.addFilter(is_not_from_warmup)
    log_to(handler, logging.INFO)
