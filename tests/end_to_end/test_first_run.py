"""These tests check what a new interpreter imports, and what it does with no compiled kernel."""

import signal
import subprocess
import sys

import pytest

from support.servers import wait_for
from support.service import Rig, Service, channel_table, run


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty kernel cache, for the commands that the test starts."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.mark.slow
def test_analyze_tells_of_compiling_once_but_not_beside_a_fault(tmp_path, cache):
    (bad := tmp_path / "bad.csv").write_text("1\n2\n" * 50_000 + "x\n")
    refused = run("analyze", bad)
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    assert list(cache.glob("*/*"))

    (good := tmp_path / "good.csv").write_text("0\n1000\n-1000\n0\n")
    options = ["--unit", "microstrain", "--material", "bs080a42", "--model", "swt"]
    first, second = (run("analyze", good, *options) for _ in range(2))
    assert (first.stderr.count("compiling the numerics"), second.stderr) == (1, "")
    assert first.stdout == second.stdout


@pytest.mark.slow
def test_a_healthy_service_has_nothing_left_to_compile(tmp_path, cache):
    service = Service(tmp_path, channel_table(None, topic="rig/+", models=["esd"]))
    try:
        service.start(timeout=480)  # it has every kernel to compile
        compiled = set(cache.glob("*/*"))
        rig = Rig(service.port)
        rig.stream("rig/arm", [0, 3000, -1000, 2000] * 5000, size=2000)
        rig.close()
        wait_for(lambda: service.channel().get("samples") == 20_000, "the samples")
        assert set(cache.glob("*/*")) == compiled
        assert service.log().count("compiling the numerics") == 1
    finally:
        service.close()


def test_ctrl_c_is_not_lost_in_a_callback_of_the_compiler():
    script = (
        "import ctypes, signal, threading, time\n"
        "from strainwatch.monitor.cli.compiling import compiling_explained\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "start = threading.Thread.start  # which takes long on a busy machine\n"
        "threading.Thread.start = lambda thread: (start(thread), time.sleep(0.1))\n"
        "with compiling_explained():\n"
        "    ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGINT))()\n"
        "    for _ in range(1000): time.sleep(0.01)\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, "ignored" in done.stderr) == (-signal.SIGINT, False)


def test_help_imports_none_of_the_work():
    script = (
        "import sys\n"
        "from strainwatch.monitor.cli.app import app\n"
        "app(['analyze', '--help'], standalone_mode=False)\n"
        "print({'numpy', 'numba', 'pyarrow', 'sqlalchemy', 'fastapi'} & set(sys.modules))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.endswith("\nset()\n")
