"""This module causes the faults of the broker, the network and the power."""

import os
import signal
import time
from contextlib import suppress

from support.servers import has_ended, wait_for

_PUBACK_BYTES = 4


def connection_cut_before_acknowledging(installation):
    installation.service.arm("after", action="cut")
    installation.service.wait_for_fault()
    installation.wait_for_recovery()


def rigs_confirmations_lost(installation):
    installation.from_rig.lose_then_cut("server", 3 * _PUBACK_BYTES)
    installation.wait_for_recovery()


def acknowledgements_lost(installation):
    installation.to_broker.lose_then_cut("client", 50 * _PUBACK_BYTES)
    installation.wait_for_recovery()


def mosquitto_restarted(installation):
    installation.mosquitto.stop()
    _wait_until_unhealthy(installation)
    installation.mosquitto.start()
    installation.wait_for_recovery()


def embedded_broker_killed(installation):
    os.kill(installation.service.broker_pid(), signal.SIGKILL)
    _wait_until_unhealthy(installation)
    installation.wait_for_recovery()


def embedded_broker_frozen(installation):
    # A hole that is open during the freeze would be given up after its 5 s, as documented.
    with installation.rig.paused():
        installation.wait_until_drained()
        os.kill(broker := installation.service.broker_pid(), signal.SIGSTOP)
    _wait_until_unhealthy(installation)
    installation.wait_for_recovery()
    assert has_ended(broker)


def embedded_broker_orphaned_while_frozen(installation):
    os.kill(broker := installation.service.broker_pid(), signal.SIGSTOP)
    installation.service.kill()
    try:
        installation.service.start()
        assert has_ended(broker)
    except BaseException:
        with suppress(ProcessLookupError):
            os.kill(broker, signal.SIGKILL)
        raise


def service_paused(installation):
    os.kill(installation.service.process.pid, signal.SIGSTOP)
    time.sleep(3)
    os.kill(installation.service.process.pid, signal.SIGCONT)
    installation.wait_for_recovery()


def power_cut(installation):
    if not installation.mosquitto:
        os.kill(broker := installation.service.broker_pid(), signal.SIGKILL)
    installation.service.kill()
    if not installation.mosquitto:
        wait_for(lambda: has_ended(broker), "the broker to end")
    if installation.postgresql:
        installation.postgresql.stop()
    installation.disk.lose_power()
    if installation.postgresql:
        installation.postgresql.start()
    installation.service.start()


def _wait_until_unhealthy(installation):
    wait_for(lambda: installation.service.health() == 503, "the fault to show")


_ANY = [connection_cut_before_acknowledging, rigs_confirmations_lost, service_paused, power_cut]
BY_BROKER = {
    "mosquitto": [*_ANY, acknowledgements_lost, mosquitto_restarted],
    "embedded": [
        *_ANY,
        embedded_broker_killed,
        embedded_broker_frozen,
        embedded_broker_orphaned_while_frozen,
    ],
}
