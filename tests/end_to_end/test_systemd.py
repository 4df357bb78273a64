"""These tests check what the service tells systemd, on a socket like that of systemd."""

import asyncio
import os
import socket
import threading
import uuid

import httpx

from strainwatch.monitor.common.tasks import background_tasks
from strainwatch.monitor.config.schema import Config
from strainwatch.monitor.engine.engine import Engine
from strainwatch.monitor.service import commit_loop
from strainwatch.monitor.service.service import Service
from strainwatch.monitor.service.systemd import notifying_systemd
from support.alerts import until
from support.servers import free_port
from support.service import channel_table


def test_the_watchdog_is_fed_through_an_outage_of_the_broker(service, mosquitto):
    broker, name = mosquitto(), uuid.uuid4().hex
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(120)

        def next_with(text):
            while text not in (message := systemd.recv(4096).decode()):
                pass
            return message.splitlines()

        variables = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "1000000"}
        service = service(channel_table(), broker.url).launch(env=os.environ | variables)
        assert systemd.recv(4096) == b"READY=1"
        assert next_with("counting") == ["STATUS=counting", "WATCHDOG=1"]
        broker.stop()
        assert next_with("STATUS=no connection")[1] == "WATCHDOG=1"
        assert (service.health(), service.get("/livez").status_code) == (503, 200)
        service.process.terminate()
        assert next_with("STOPPING") == ["STOPPING=1"]


async def test_counting_that_never_ends_starves_the_watchdog(mosquitto, tmp_path, monkeypatch):
    broker, port, name = mosquitto(), free_port(), uuid.uuid4().hex
    tables = {"mqtt": {"url": broker.url}, "http": {"listen": f"127.0.0.1:{port}"}}
    tables["channels"] = [{"name": "arm", "topic": "arm"}]
    config = Config.model_validate(tables, context={"folder": tmp_path})
    service, stop, freed = Service(config, tmp_path), asyncio.Event(), threading.Event()
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
    monkeypatch.setenv("WATCHDOG_USEC", "100000")
    monkeypatch.setattr(commit_loop, "_STUCK_SECONDS", 0.1)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.setblocking(False)
        async with background_tasks(service.run(stop)) as (serving,):
            await asyncio.wait_for(service.ready.wait(), 120)
            monkeypatch.setattr(Engine, "process", lambda *_: freed.wait(60) and [])
            await until(service.stuck)
            async with notifying_systemd(service.own_health, service.stuck, stop):
                heard = [await asyncio.get_running_loop().sock_recv(systemd, 99) for _ in range(3)]
            async with httpx.AsyncClient(trust_env=False, timeout=120) as client:
                answer = await client.get(f"http://127.0.0.1:{port}/livez")
            freed.set()
            stop.set()
            await serving
    assert heard == [b"READY=1", b"STATUS=counting", b"STATUS=counting"]
    assert answer.status_code == 503
