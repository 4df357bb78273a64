"""These tests load the example configurations, and run the vehicle's on a link that fails."""

import re
import threading

import numpy as np
import pytest

from strainwatch.monitor.config.load import load_config
from support.servers import is_listening, wait_for
from support.service import Rig, Webhook

from .deploy_files import DEPLOY, SECRETS, DeployedService, example


@pytest.mark.parametrize("name", ["test-rig", "vehicle", "bridge"])
def test_an_example_loads_with_the_secrets_that_it_asks_for(name, monkeypatch):
    asked = re.findall(r"\w+_\w+", re.search(r"# Needs (.*)", example(name))[1])
    assert set(asked) == set(re.findall(r"\$\{(\w+)\}", example(name)))
    for secret in asked:
        monkeypatch.setenv(secret, SECRETS[secret])
    assert len(load_config(DEPLOY / "examples" / f"{name}.toml").channels) >= 2


class Uplink(Webhook):
    """A webhook whose port refuses connections until `connect`."""

    def server_activate(self):
        self._connected = threading.Event()

    def serve_forever(self, *arguments):
        self._connected.wait()
        super().serve_forever(*arguments)

    def connect(self):
        super().server_activate()
        self._connected.set()

    def close(self):
        self.connect()  # only a server that serves can be shut down
        super().close()


@pytest.mark.slow
def test_a_vehicles_alerts_wait_out_a_dead_link_and_a_kill_and_leave_once_in_order(
    close_later, tmp_path
):
    uplink = close_later(Uplink())
    truck = close_later(
        DeployedService(tmp_path, example("vehicle"), SECRETS | {"FLEET_WEBHOOK": uplink.url})
    )
    truck.start()
    logger = close_later(Rig(truck.port, ("logger", SECRETS["MQTT_PASSWORD"])))

    def drive(cycles):
        """Sends a washboard road, in counts of the converter. The axle stands 380 cycles."""
        wave = np.sin(np.arange(20 * cycles) * np.pi / 10)
        before = truck.channel("truck7-axle")["samples"]
        samples = {"axle": (11_000 * wave).tolist(), "frame": (200 * wave).tolist()}
        logger.publish("logger/strain", {"run": 1, "index": before, "samples": samples})
        return truck.counted(before + len(wave), "truck7-axle")["stream"]["level"]

    def pending():
        deliveries = truck.get("/api/v1/deliveries").json()["deliveries"]
        return next((one for one in deliveries if one["target"] == "webhook"), {})

    def ids(alerts):
        return [alert["id"] for alert in alerts]

    assert drive(220) == "warning"
    wait_for(lambda: pending().get("error"), "a failed delivery")
    before_the_kill = ids(truck.alerts())
    truck.kill()
    truck.start()
    assert pending()["waiting"] >= len(before_the_kill) >= 2

    assert drive(110) == "critical"
    waiting = truck.alerts()
    assert ids(waiting)[: len(before_the_kill)] == before_the_kill
    assert pending()["waiting"] >= len(waiting) > len(before_the_kill)
    assert truck.health() == 200
    assert not is_listening(uplink.server_port)

    uplink.connect()
    wait_for(lambda: not pending(), "the outbox to empty", 90)
    # On a slow machine, alerts about silent gauges can follow.
    assert ids(uplink.alerts)[: len(waiting)] == ids(waiting)

    # Anything that was sent twice would come before this last alert.
    assert drive(110) == "failed"
    raised = truck.alerts()
    wait_for(lambda: not pending(), "the last alert")
    assert ids(uplink.alerts)[: len(raised)] == ids(raised)
    levels = [alert["level"] for alert in uplink.alerts if alert["kind"] == "damage"]
    assert levels == ["warning", "critical", "failed"]
