"""This module chooses the faults of a run, and their order."""

import itertools
import math
import os
import random

from . import broker_faults, database_faults, kills

SEED = int(os.environ.get("SOAK_SEED", "1"))
SOAK_KILLS = int(os.environ.get("SOAK_KILLS", "0"))  # in all four runs; 0 outside `make soak`
_KILLS_IN_A_ROUND = 50
# How often each fault kills the service, apart from those in `kills.PLAIN`.
_KILLS = dict.fromkeys(kills.AT_ALERTS, 1) | {
    kills.while_starting: 2,
    kills.on_a_slow_disk: 1,
    broker_faults.power_cut: 1,
    broker_faults.embedded_broker_orphaned_while_frozen: 1,
    database_faults.killed_while_the_database_is_locked: 1,
}

# `make test-all` shares the slow faults out, so that each happens in one of its runs.
_WITHOUT_SOAK = {
    ("embedded", "sqlite"): [
        kills.on_a_slow_disk,
        kills.inside_a_save,
        broker_faults.power_cut,
        broker_faults.embedded_broker_frozen,
        database_faults.disk_full,
    ],
    ("embedded", "postgresql"): [
        broker_faults.connection_cut_before_acknowledging,
        broker_faults.rigs_confirmations_lost,
        broker_faults.embedded_broker_killed,
        broker_faults.embedded_broker_orphaned_while_frozen,
        database_faults.postgresql_stopped,
        database_faults.database_locked,
    ],
    ("mosquitto", "sqlite"): [
        kills.while_starting,
        broker_faults.acknowledgements_lost,
        broker_faults.mosquitto_restarted,
        database_faults.killed_while_the_database_is_locked,
        database_faults.database_read_only,
    ],
    ("mosquitto", "postgresql"): [
        kills.after_a_save,
        database_faults.answer_to_commit_lost,
        database_faults.database_read_only,
        database_faults.disk_full,
        database_faults.postgresql_frozen,
    ],
}
PAIRS = list(_WITHOUT_SOAK)


def plan(broker, database):
    """Returns the faults of one run, each a function that takes the `Installation`."""
    if SOAK_KILLS:
        share = math.ceil(SOAK_KILLS / len(PAIRS))
        others = [*kills.AT_ALERTS * 2, kills.while_starting, kills.while_starting]
        others += [kills.on_a_slow_disk] * 2
        others += broker_faults.BY_BROKER[broker] + database_faults.BY_DATABASE[database]
        faults = others * math.ceil(share / _KILLS_IN_A_ROUND)
        plain = max(share - sum(_KILLS.get(fault, 0) for fault in faults), len(kills.PLAIN))
        faults += itertools.islice(itertools.cycle(kills.PLAIN), plain)
    else:
        faults = [kills.between_the_journal_and_a_save, kills.before_a_commit, *kills.AT_ALERTS]
        faults += _WITHOUT_SOAK[broker, database]
    random.Random(f"{SEED} {broker} {database}").shuffle(faults)
    return faults
