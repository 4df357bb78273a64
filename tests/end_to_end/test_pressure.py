"""These tests give the service a rival, a database that is late and a rig that is too fast."""

import http.client
import signal
import struct
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from support.processes import COMMAND, start_process
from support.servers import free_port, wait_for
from support.service import channel_table, figures, reference, run, succeed
from support.signals import noise

SIGNAL = noise(6000, 1500)


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def rivals(request, service, mosquitto, tmp_path):
    url = f"sqlite:///{tmp_path}/one.db"
    if request.param == "postgresql":
        url = request.getfixturevalue("postgresql_url")
    broker, tables = mosquitto(), f'[storage]\nurl = "{url}"\n{channel_table()}'
    return service(tables, broker.url).start(), service(tables, broker.url, folder="second")


def test_a_second_service_is_refused_and_a_frozen_first_one_is_fenced_out(rivals, rig):
    first, second = rivals
    gauge = rig(first.port)
    gauge.stream("rig/arm", SIGNAL[:2000])
    refused = run("serve", "--config", second.config)
    assert refused.returncode == 2
    assert f"already running on {_database(first)}: process {first.process.pid}" in refused.stderr
    gauge.stream("rig/arm", SIGNAL[2000:3000], 2000)
    first.counted(3000)
    wait_for(lambda: first.get("/healthz").json()["lag"] == 0, "the first one to rest")

    first.process.send_signal(signal.SIGSTOP)
    try:
        gauge.stream("rig/arm", SIGNAL[3000:4000], 3000)  # which both will then have in hand
        second.start()
        gauge.stream("rig/arm", SIGNAL[4000:5000], 4000)
        second.counted(5000)
    finally:
        first.process.send_signal(signal.SIGCONT)
    assert first.process.wait(60) == 1
    assert "taken over" in first.log()
    gauge.stream("rig/arm", SIGNAL[5000:], 5000)
    assert figures(second.counted(6000)) == reference(SIGNAL)


@pytest.mark.slow
def test_thirty_heavy_queries_at_once_leave_the_service_healthy_and_counting(service, rig):
    service, signal = service(channel_table()).start(), noise(60_000, 1500)
    gauge, healths = rig(service.port), set()
    gauge.stream("rig/arm", signal[:50_000], size=5000)
    service.counted(50_000)
    paths = [f"/api/v1/channels/arm/{name}" for name in ("report", "mission", "forecast")] * 10
    with ThreadPoolExecutor(len(paths)) as pool:
        answers = [pool.submit(service.get, path) for path in paths]
        gauge.stream("rig/arm", signal[50_000:], 50_000)
        while not all(answer.done() for answer in answers):
            healths.add(service.health())
            time.sleep(0.05)
    assert healths | {answer.result().status_code for answer in answers} == {200}
    assert figures(service.counted(60_000)) == reference(signal)


def _database(service):
    url = service.config.read_text().split('[storage]\nurl = "')[1].partition('"')[0]
    return url.removeprefix("sqlite:///").replace("postgresql:", "postgresql+psycopg:")


def test_a_service_waits_for_a_database_that_is_not_up_yet_and_can_be_stopped(service):
    url = f"postgresql://rig:s3cret@127.0.0.1:{free_port()}/rig"
    config = service(f'[storage]\nurl = "{url}"\n{channel_table()}').config
    with start_process(
        [COMMAND, "serve", "--config", config], stderr=subprocess.PIPE, text=True
    ) as process:
        line = process.stderr.readline()
        process.terminate()
        assert process.wait(60) == 0
    assert "Connection refused; trying again" in line
    assert "s3cret" not in line


def peak_megabytes(service):
    status = Path(f"/proc/{service.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


@pytest.mark.slow
def test_a_rig_that_outruns_the_service_shows_as_lag_and_costs_no_memory(service, mosquitto, rig):
    """QoS 0 knows no window, so only the service's own limit holds the flood back."""
    service = service(channel_table(), mosquitto().url).start(fork=False)  # for its peak memory
    gauge, header = rig(service.port), struct.Struct("<4sHHQqdd")
    gauge.stream("rig/arm", SIGNAL[:100], run=1)
    service.counted(100)
    before = peak_megabytes(service)

    slow, size = noise(250_000, 1500), 250_000
    flat = np.zeros(size).tobytes()
    service.process.send_signal(signal.SIGSTOP)
    try:
        for number in range(300):  # 600 MB
            body = flat if number % 4 else slow.tobytes()
            start = header.pack(b"SWB1", 4, 1, 1, 100 + number * size, 0, 0)
            gauge.publish("rig/arm", start + body, qos=0)
        gauge.publish("rig/other", b"")  # confirmed, so the broker has all that came before
    finally:
        service.process.send_signal(signal.SIGCONT)
    wait_for(lambda: service.get("/healthz").json()["lag"] > 0.5, "the lag to show")
    assert service.health() == 200
    assert service.counted(100 + 300 * size, timeout=480)["missing"] == 0
    assert peak_megabytes(service) - before < 300
    wait_for(lambda: service.get("/healthz").json()["lag"] == 0, "the lag to end")
    assert "behind" not in succeed("status", "--config", service.config)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_what_a_broker_drops_is_missing(service, mosquitto, rig, protocol):
    broker = mosquitto("allow_anonymous true\nmax_queued_messages 10\nmax_inflight_messages 1")
    service = service(channel_table(), broker.url, f'protocol = "{protocol}"').start()
    gauge = rig(broker.port)
    gauge.stream("rig/arm", SIGNAL[:100])
    service.counted(100)
    service.stop()
    gauge.stream("rig/arm", SIGNAL[100:5900], 100)
    service.start().counted(1000)
    gauge.stream("rig/arm", SIGNAL[5900:], 5900)
    channel = wait_for(lambda: (found := service.channel())["missing"] and found, "the hole")
    assert 4000 < channel["missing"] == 6000 - channel["samples"]
    kept = np.concatenate([SIGNAL[: channel["samples"] - 100], SIGNAL[5900:]])
    assert channel["models"] == reference(kept)["models"]


@pytest.mark.slow
def test_an_idle_connection_outlasts_the_five_seconds_for_which_httpx_reuses_it(service):
    service = service(channel_table()).start()
    connection = http.client.HTTPConnection(service.http.removeprefix("http://"))
    for pause in (0, 6):
        time.sleep(pause)
        connection.request("GET", "/healthz")
        answer = connection.getresponse()
        assert answer.status == 200, answer.read()
        answer.read()
    connection.close()
