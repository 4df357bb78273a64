"""Faults of the broker, the network and the power."""

import os
import signal
import time
from contextlib import suppress

from support.servers import has_ended, wait_for

_PUBACK_BYTES = 4


def connection_cut_before_acknowledging(site):
    site.service.arm("after", strike="cut")
    site.service.struck()
    site.recovered()


def rigs_confirmations_lost(site):
    site.from_rig.lose_then_cut("server", 3 * _PUBACK_BYTES)
    site.recovered()


def acknowledgements_lost(site):
    site.to_broker.lose_then_cut("client", 50 * _PUBACK_BYTES)
    site.recovered()


def mosquitto_restarted(site):
    site.mosquitto.stop()
    _unhealthy(site)
    site.mosquitto.start()
    site.recovered()


def embedded_broker_killed(site):
    os.kill(site.service.broker_pid(), signal.SIGKILL)
    _unhealthy(site)
    site.recovered()


def embedded_broker_frozen(site):
    # A hole that is open during the freeze would be given up after its 5 s, as documented.
    with site.rig.resting():
        site.drained()
        os.kill(broker := site.service.broker_pid(), signal.SIGSTOP)
    _unhealthy(site)
    site.recovered()
    assert has_ended(broker)


def embedded_broker_orphaned_while_frozen(site):
    os.kill(broker := site.service.broker_pid(), signal.SIGSTOP)
    site.service.kill()
    try:
        site.service.start()
        assert has_ended(broker)
    except BaseException:
        with suppress(ProcessLookupError):
            os.kill(broker, signal.SIGKILL)
        raise


def service_paused(site):
    """For longer than the embedded broker waits before it redelivers."""
    os.kill(site.service.process.pid, signal.SIGSTOP)
    time.sleep(3)
    os.kill(site.service.process.pid, signal.SIGCONT)
    site.recovered()


def power_cut(site):
    if not site.mosquitto:
        os.kill(broker := site.service.broker_pid(), signal.SIGKILL)
    site.service.kill()
    if not site.mosquitto:
        wait_for(lambda: has_ended(broker), "the broker to end")
    if site.postgresql:
        site.postgresql.stop()
    site.disk.lose_power()
    if site.postgresql:
        site.postgresql.start()
    site.service.start()


def _unhealthy(site):
    wait_for(lambda: site.service.health() == 503, "the fault to show")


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
