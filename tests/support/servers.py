"""This module runs real servers on private loopback ports, and waits for conditions."""

import functools
import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from support.requirements import ROOT, program

# The first port of each range. All are below those that the system gives to outgoing connections.
_PORT_RANGES = range(10_000, 30_000, 250)


@functools.cache
def _own_ports():
    """Claims a range by listening on its first port. Returns that socket and the other ports."""
    for first in _PORT_RANGES:
        with suppress(OSError):
            claim = socket.create_server(("127.0.0.1", first))
            return claim, itertools.cycle(range(first + 1, first + _PORT_RANGES.step))
    raise RuntimeError("other test processes hold every range of ports")


def free_port():
    """Returns a port that nothing listens on, and that no other test process will be given."""
    _, ports = _own_ports()
    while True:
        with suppress(OSError), socket.create_server(("127.0.0.1", port := next(ports))):
            return port


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_for(condition, what="the condition", timeout=60):
    """Polls until `condition` returns something true, and returns that. `timeout` is seconds."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.05)
    return result


def has_ended(pid):
    """Whether the process is gone, or is a zombie with no thread left."""
    try:
        state = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
        return state == "Z" and len(list(Path(f"/proc/{pid}/task").iterdir())) == 1
    except OSError:
        return True


class Mosquitto:
    """A running Mosquitto with the settings in deploy/, and its files in `folder`."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.folder, self.port = folder, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = folder / f"mosquitto-{self.port}.conf"
        self._config.write_text(
            ("user root\n" if os.geteuid() == 0 else "")
            + f"persistence true\npersistence_location {folder}/\n"
            + (ROOT / "deploy" / "mosquitto.conf").read_text()
            + f"listener {self.port} 127.0.0.1\n{settings}\n"
        )
        self.start()

    def start(self):
        with self._config.with_suffix(".log").open("a") as log:
            self.process = subprocess.Popen([program("mosquitto"), "-c", self._config], stderr=log)
        wait_for(lambda: is_listening(self.port), "Mosquitto")

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(60)
        finally:
            self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def log(self):
        return self._config.with_suffix(".log").read_text()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class RabbitMQ:
    """A running RabbitMQ with its MQTT plugin, and its files in `folder`.

    The user `rig` may do anything, and `reader` only subscribe under `rig/`. Each one's password is
    its name.
    """

    def __init__(self, folder):
        self.port, mapper, peers = free_port(), free_port(), free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        own, names = "^mqtt-subscription-", ("rig", "reader")
        definitions = {
            "vhosts": [{"name": "/"}],
            "users": [{"name": name, "password": name, "tags": []} for name in names],
            "permissions": [
                {"user": "rig", "vhost": "/", "configure": ".*", "write": ".*", "read": ".*"},
                {"user": "reader", "vhost": "/", "configure": own, "write": own, "read": ".*"},
            ],
            "topic_permissions": [
                {
                    "user": "reader",
                    "vhost": "/",
                    "exchange": "amq.topic",
                    "write": "^$",
                    "read": "^rig",
                }
            ],
        }
        (folder / "definitions.json").write_text(json.dumps(definitions))
        (folder / "plugins").write_text("[rabbitmq_mqtt].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            f"distribution.listener.interface = 127.0.0.1\n"
            f"load_definitions = {folder}/definitions.json\n"
        )
        settings = {
            "CONFIG_FILE": folder / "rabbitmq.conf",
            "ENABLED_PLUGINS_FILE": folder / "plugins",
            "MNESIA_BASE": folder / "data",
            "LOG_BASE": folder,
            "NODENAME": "test@localhost",
            "DIST_PORT": peers,
            "SERVER_ADDITIONAL_ERL_ARGS": "-start_epmd false +S 1 +sbwt none",
        }
        environment = os.environ | {
            f"RABBITMQ_{key}": str(value) for key, value in settings.items()
        }
        environment |= {
            "HOME": str(folder),
            "ERL_EPMD_PORT": str(mapper),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
        }
        # Debian's command on the path switches to its own user and folders, so the real one is run.
        server = program("/usr/lib/rabbitmq/bin/rabbitmq-server")
        options = {"env": environment, "cwd": folder, "start_new_session": True}
        self._processes = [subprocess.Popen([program("epmd")], **options)]
        try:
            wait_for(lambda: is_listening(mapper), "Erlang's port mapper")
            self._processes.append(subprocess.Popen([server], stdout=subprocess.DEVNULL, **options))
            wait_for(lambda: is_listening(self.port), "RabbitMQ", 240)
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self._processes):
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


class PostgreSQL:
    """A running server in an empty folder, which the user `postgres` must be able to reach."""

    def __init__(self, folder, *initdb):
        found = program("initdb", *Path("/usr/lib/postgresql").glob("*/bin"))
        self._binaries, self._folder, self.port = Path(found).parent, folder, free_port()
        self.url = f"postgresql://test@127.0.0.1:{self.port}"
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        if self._user:
            shutil.chown(folder, self._user)
        self._run("initdb", "-U", "test", "-A", "trust", "-E", "UTF8", "-N", *initdb)
        self.start()

    def start(self):
        # A power cut brings the file back, and the process that it names may linger as a zombie.
        (lock := Path(self._folder, "postmaster.pid")).unlink(missing_ok=True)
        self._run("pg_ctl", "-w", "-o", f"-p {self.port} -h 127.0.0.1 -k ''", "start")
        self.pid = int(lock.read_text().split()[0])

    def is_running(self):
        return not has_ended(self.pid)

    def stop(self):
        """Stops as in a crash: nothing more is written, and the next start has to recover."""
        self._run("pg_ctl", "-w", "-m", "immediate", "stop", check=False)
        wait_for(lambda: has_ended(self.pid), "PostgreSQL to end")

    def _run(self, name, *arguments, check=True):
        command = [self._binaries / name, "-D", self._folder, *arguments]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        return subprocess.run(command, check=check, cwd="/", user=self._user, **quiet)


@contextmanager
def postgresql():
    """Runs a server for the length of the block, and yields its URL without a database's name."""
    with tempfile.TemporaryDirectory(prefix="strainwatch-pg-") as folder:
        server = PostgreSQL(folder)
        try:
            yield server.url
        finally:
            server.stop()
