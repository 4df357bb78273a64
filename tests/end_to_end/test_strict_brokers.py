"""These tests run the service on brokers that forbid, renumber or limit what others allow."""

import json
import socket
import socketserver
import ssl
import subprocess
import threading
from contextlib import closing

import numpy as np
import paho.mqtt.client as paho
import pytest

from strainwatch.monitor.common.tls import client_context
from support.proxy import Proxy
from support.requirements import program
from support.servers import RabbitMQ, wait_for
from support.service import NEVER_SILENT, channel_table, figures, reference
from support.signals import noise

OVERLOAD = np.resize([30_000.0, -30_000], 1000)


def counted_exactly(service, samples, name="arm"):
    return figures(service.counted(len(samples), name)) == reference(samples)


@pytest.mark.slow
def test_rabbitmq_with_a_read_only_account_and_a_cut(service, rig, stack, tmp_path):
    broker = stack.enter_context(RabbitMQ(tmp_path))
    proxy = stack.enter_context(closing(Proxy(broker.port)))
    tables = channel_table(**NEVER_SILENT) + channel_table("hub", **NEVER_SILENT)
    login = 'username = "reader"\npassword = "reader"'
    service = service(tables, f"mqtt://127.0.0.1:{proxy.port}", login).start()
    gauge, signal = rig(broker.port, ("rig", "rig")), np.append(OVERLOAD, noise(14_000, 900))
    gauge.stream("rig/arm", signal)
    assert counted_exactly(service, signal)
    wait_for(lambda: not service.get("/healthz").json()["lag_includes_queue"], "the trial")
    wait_for(lambda: "an alert is waiting for mqtt" in service.log(), "the refused alert")
    assert service.log().count("connected to") == 1
    assert "lag leaves out the broker's queue" in service.log()

    # The acknowledgements of some are lost, so those come again under other packet ids.
    blocks = noise(3800, 900, seed=1).reshape(38, 100)
    for at, block in enumerate(blocks):
        if at == 20:
            service.counted(2000, "hub")
            cut = threading.Thread(target=proxy.lose_then_cut, args=["client", 24, b"\x40\x02"])
            cut.start()
        gauge.publish("rig/hub", block.tolist())
    cut.join()
    wait_for(lambda: service.channel("hub")["stream"]["repeated"], "the redelivery")
    assert counted_exactly(service, blocks.ravel(), "hub")


def test_a_broker_that_allows_only_qos_0_and_retains_nothing(service, mosquitto, rig):
    broker = mosquitto("allow_anonymous true\nmax_qos 0\nretain_available false")
    service, gauge = service(channel_table(), broker.url).start(), rig(broker.port)
    gauge.listen("strainwatch/#")
    gauge.publish("rig/arm", OVERLOAD.tolist(), qos=0)
    assert counted_exactly(service, OVERLOAD)
    wanted = {"strainwatch/status", "strainwatch/alerts/arm", "strainwatch/channels/arm"}
    wait_for(lambda: wanted <= dict(gauge.heard).keys(), "its messages")
    wait_for(lambda: "limited by its broker: it allows only QoS 0" in service.log(), "the alert")
    assert service.log().count("connected to") == 1


def test_the_alerts_on_mqtt_can_be_turned_off(service, mosquitto, rig):
    broker = mosquitto()
    service = service("[alerts]\nmqtt = false\n" + channel_table(), broker.url).start()
    (gauge := rig(broker.port)).listen("strainwatch/#")
    gauge.stream("rig/arm", OVERLOAD)
    wait_for(lambda: "ALERT failed" in service.log(), "the alerts")
    assert service.stop() == 0
    assert not [topic for topic, _ in gauge.heard if "/alerts/" in topic]


def test_a_topic_beyond_max_channels_raises_an_alert_and_stops_the_rig(service, rig):
    service = service(channel_table(None, topic="rig/+", max_channels=1, **NEVER_SILENT)).start()
    (gauge := rig(service.port)).listen("strainwatch/status")
    for name, health in (("a", "ok"), ("b", "faulty")):
        gauge.publish(f"rig/{name}", [0, 5])
        wait_for(
            lambda h=health: h in [json.loads(one)["health"] for _, one in gauge.heard], health
        )
    (alert,) = wait_for(service.alerts, "the alert")
    assert (alert["fault"], alert["open"]) == ("leaving topics uncounted", True)
    assert "'rig/b': its template has reached max_channels, 1" in alert["message"]


class _BrokerWithAwsLimits(socketserver.StreamRequestHandler):
    """Keeps a session for an hour, and hangs up on more than eight filters in one SUBSCRIBE."""

    def handle(self):
        while header := self.rfile.read(1):
            length, shift, byte = 0, 0, 0x80
            while byte & 0x80:
                (byte,) = self.rfile.read(1)
                length, shift = length | (byte & 0x7F) << shift, shift + 7
            kind, body = header[0] & 0xF0, self.rfile.read(length)
            if kind == paho.CONNECT:
                self.wfile.write(b"\x20\x08\x00\x00\x05\x11" + (3600).to_bytes(4))
            elif kind == paho.SUBSCRIBE and 0 < (count := body.count(b"rig/")) <= 8:
                self.server.filters += count
                self.wfile.write(bytes([paho.SUBACK, 3 + count]) + body[:2] + b"\0" + b"\1" * count)
            elif kind == paho.SUBSCRIBE:
                return


def test_a_broker_with_the_limits_of_aws_iot_core(service, stack):
    broker = socketserver.ThreadingTCPServer(("127.0.0.1", 0), _BrokerWithAwsLimits)
    broker.daemon_threads, broker.filters = True, 0
    threading.Thread(target=stack.enter_context(broker).serve_forever, daemon=True).start()
    stack.callback(broker.shutdown)
    tables = "".join(channel_table(f"c{number}") for number in range(20))
    service = service(tables, f"mqtt://127.0.0.1:{broker.server_address[1]}").start()
    (alert,) = wait_for(service.alerts, "the alert")
    assert (broker.filters, alert["fault"]) == (20, "limited by its broker")
    assert "keeps the service's queue for only 1 h" in alert["message"].replace("60 min", "1 h")


def test_a_ca_without_key_usage_is_trusted_under_the_strict_flags(mosquitto, tmp_path, monkeypatch):
    """Mosquitto's manual makes such a CA, and Python 3.13 sets those flags by default."""
    (tmp_path / "names").write_text("subjectAltName = IP:127.0.0.1")
    new = "req -newkey rsa:2048 -nodes"
    for arguments in (
        f"{new} -x509 -extensions v3_ca -subj /CN=ca -keyout ca.key -out ca.crt",
        f"{new} -subj /CN=127.0.0.1 -keyout server.key -out server.csr",
        "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -extfile names -out server.crt",
    ):
        command = [program("openssl"), *arguments.split()]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    files = f"certfile {tmp_path}/server.crt\nkeyfile {tmp_path}/server.key"
    port, default_context = mosquitto(files).port, ssl.create_default_context

    def as_in_python_3_13(*arguments, **options):
        context = default_context(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    def shake_hands(context):
        with socket.create_connection(("127.0.0.1", port)) as plain:
            context.wrap_socket(plain, server_hostname="127.0.0.1").close()

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    with pytest.raises(ssl.SSLCertVerificationError, match="key usage"):
        shake_hands(as_in_python_3_13(cafile=tmp_path / "ca.crt"))
    shake_hands(client_context(tmp_path / "ca.crt", None, None))
