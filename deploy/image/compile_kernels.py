"""This script fills the kernel cache of the Strainwatch that is installed beside this Python.

A kernel is compiled when it is first used, so the script serves channels of every kind on
loopback, sends them a signal, requests their charts and reports, and corrects them.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import httpx
import numpy as np

COMMAND = Path(sys.executable).with_name("strainwatch")
SAMPLES, RATE, START = 20_000, 1000, 1_700_000_000  # a count, Hz and Unix seconds
TIMEOUT_SECONDS = 3600  # enough for a build under emulation


def free_addresses() -> dict[str, str]:
    """Returns the environment variables that every-kernel.toml takes its addresses from."""
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        ports = {"MQTT_LISTEN": a.getsockname()[1], "HTTP_LISTEN": b.getsockname()[1]}
    return {name: f"127.0.0.1:{port}" for name, port in ports.items()}


def write_signal(path: Path) -> None:
    steps = np.arange(SAMPLES)[:, None]
    noise = np.random.default_rng(0).normal(scale=20, size=(SAMPLES, 3))
    strains = 1500 * np.sin(steps / [7, 9, 11]) * np.sin(steps / 700) + noise
    strains[5000], strains[6000] = 20_000, np.nan  # a spike, and a sample to reject
    rows = np.column_stack([START + steps / RATE, strains, np.full(SAMPLES, 20.0)])
    np.savetxt(path, rows, "%.3f", ",", header="time,a,b,c,celsius", comments="")


def run_command(command: str) -> None:
    subprocess.run([COMMAND, *command.split()], check=True, stdout=subprocess.DEVNULL)


def wait_for(condition: Callable[[], bool], service: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    while service.poll() is None and time.monotonic() < deadline:
        with suppress(httpx.ConnectError):
            if condition():
                return
        time.sleep(0.5)
    sys.exit("the service has stopped, or does not count")


def use_every_kernel(api: httpx.Client, service: subprocess.Popen[bytes]) -> None:
    def channels() -> list[dict]:
        return api.get("/api/v1/channels").json()["channels"]

    wait_for(lambda: api.get("/healthz").is_success, service)
    columns = "--column a --column b --column c --column celsius"
    run_command(f"replay signal.csv {columns} --topic all --speed max")
    wait_for(lambda: all(one["samples"] > 0.99 * SAMPLES for one in channels()), service)
    for name in [one["name"] for one in channels()]:
        api.get(f"/dashboard/channels/{name}/charts").raise_for_status()
        api.get(f"/api/v1/channels/{name}/report").raise_for_status()
    run_command("import gauge signal.csv --column a --start 2020-01-01 --reason kernels")
    run_command(f"rezero gauge --from {START + 8} --to {START + 9} --step 10 --reason kernels")
    run_command(f"exclude * --from {START + 2} --to {START + 3} --reason kernels")


def main() -> None:
    os.environ.update(free_addresses())
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(Path(__file__).with_name("every-kernel.toml"), Path(folder, "strainwatch.toml"))
        os.chdir(folder)
        write_signal(Path("signal.csv"))
        url = f"http://{os.environ['HTTP_LISTEN']}"
        with (
            Path("service.log").open("w") as log,
            subprocess.Popen([COMMAND, "serve"], stderr=log) as service,
            httpx.Client(base_url=url, trust_env=False, timeout=TIMEOUT_SECONDS) as api,
        ):
            try:
                use_every_kernel(api, service)
            except BaseException:
                sys.stderr.write(Path(log.name).read_text())
                raise
            finally:
                service.terminate()


if __name__ == "__main__":
    main()
