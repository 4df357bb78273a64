"""Which faults a run has, and in which order."""

import itertools
import math
import os
import random

from . import breaks, kills, outages

SEED = int(os.environ.get("SOAK_SEED", "1"))
SOAK_KILLS = int(os.environ.get("SOAK_KILLS", "0"))  # in all four runs; 0 for the short ones
_KILLS_IN_A_ROUND = 50
_KILLS = dict.fromkeys(kills.AT_ALERTS, 1) | {
    kills.while_starting: 2,
    breaks.power_cut: 1,
    breaks.embedded_broker_orphaned_while_frozen: 1,
    outages.killed_while_the_database_is_locked: 1,
}

# The short runs share the slow faults out, so that each happens in one of them.
_SHORT = {
    ("embedded", "sqlite"): [
        breaks.power_cut,
        breaks.embedded_broker_frozen,
        outages.disk_full,
    ],
    ("embedded", "postgresql"): [
        breaks.connection_cut_before_acknowledging,
        breaks.rigs_confirmations_lost,
        breaks.embedded_broker_killed,
        breaks.embedded_broker_orphaned_while_frozen,
        outages.postgresql_stopped,
        outages.database_locked,
    ],
    ("mosquitto", "sqlite"): [
        kills.while_starting,
        breaks.acknowledgements_lost,
        breaks.mosquitto_restarted,
        outages.killed_while_the_database_is_locked,
        outages.database_read_only,
    ],
    ("mosquitto", "postgresql"): [
        outages.answer_to_commit_lost,
        outages.database_read_only,
        outages.disk_full,
        outages.postgresql_frozen,
    ],
}
PAIRS = list(_SHORT)


def plan(broker, database):
    if SOAK_KILLS:
        share = math.ceil(SOAK_KILLS / len(PAIRS))
        others = [*kills.AT_ALERTS * 2, kills.while_starting, kills.while_starting]
        others += breaks.BY_BROKER[broker] + outages.BY_DATABASE[database]
        faults = others * math.ceil(share / _KILLS_IN_A_ROUND)
        plain = max(share - sum(_KILLS.get(fault, 0) for fault in faults), len(kills.PLAIN))
        faults += itertools.islice(itertools.cycle(kills.PLAIN), plain)
    else:
        faults = [kills.at_random, kills.before_a_commit, *kills.AT_ALERTS]
        faults += _SHORT[broker, database]
    random.Random(f"{SEED} {broker} {database}").shuffle(faults)
    return faults
