"""These tests read the queue of a real embedded broker, without the service around it."""

import asyncio

import aiomqtt
import pytest

from strainwatch.monitor.common.tasks import background_tasks
from strainwatch.monitor.config.schema import MqttConfig
from strainwatch.monitor.mqtt.embedded import reader as reader_module
from strainwatch.monitor.mqtt.embedded.broker import embedded_broker
from strainwatch.monitor.mqtt.embedded.queue import Queue, _Client
from support.servers import free_port

PAYLOAD = b"1 " * 500


@pytest.fixture
def deliveries(monkeypatch):
    """Lists the payload of each message that the broker sends to the reader, wanted or not."""
    payloads, process = [], _Client._process_msg

    async def note(self, sid, subject, reply, data, headers):
        payloads.append(data)
        await process(self, sid, subject, reply, data, headers)

    monkeypatch.setattr(_Client, "_process_msg", note)
    return payloads


async def test_looking_for_mistyped_topics_brings_no_growing_number_of_copies(
    tmp_path, monkeypatch, deliveries
):
    monkeypatch.setattr(reader_module, "_CHECK_SECONDS", 0.01)
    port, ready, messages = free_port(), asyncio.Event(), asyncio.Queue()
    mqtt = MqttConfig(listen=f"127.0.0.1:{port}", sync_interval=120)
    queue = Queue(mqtt, tmp_path, "service", None)

    async def send(count):
        for _ in range(count):
            await rig.publish("rig/arm", PAYLOAD, qos=1)
            while (message := await messages.get()).topic != "rig/arm":
                pass
            reader.acknowledge(message.packet_id)

    async with embedded_broker(mqtt, tmp_path, queue), aiomqtt.Client("127.0.0.1", port) as rig:
        reader = reader_module.QueueReader(queue, ["rig/arm"], messages.put_nowait)
        async with background_tasks(reader.run(ready.set, lambda _: False, lambda _: None)):
            await ready.wait()
            for _ in range(10):
                await send(20)
                await asyncio.sleep(0.03)
            while messages.empty():
                await rig.publish("gir/arm", b"1", qos=0)
                await asyncio.sleep(0.01)
            assert messages.get_nowait().topic == "gir/arm"

            monkeypatch.setattr(reader_module, "_CHECK_SECONDS", 600)
            await send(50)
            await asyncio.sleep(0.1)
            deliveries.clear()
            await send(100)

    # Each comes from the queue, and through the subscription that is meant for QoS 0.
    assert 200 <= deliveries.count(PAYLOAD) <= 200 + reader_module._STRAYS_FOR_EACH_CHECK
