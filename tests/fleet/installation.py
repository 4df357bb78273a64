"""This module runs a broker, a database, a webhook and Ray nodes in the test's namespace."""

import json
import os
import re
import secrets
import signal
import subprocess
import tempfile
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from support.requirements import program
from support.servers import Mosquitto, free_port, postgresql, wait_for
from support.service import COMMAND, Rig, Service, Webhook

HEAD = "127.0.0.2"  # Ray would replace 127.0.0.1 by the address of a route to a public one


class Installation(ExitStack):
    """The servers around a fleet. They all end with the `with` block."""

    def __init__(self, folder, channels):
        super().__init__()
        links = json.loads(subprocess.check_output([program("ip"), "-json", "link", "show", "up"]))
        assert [link["ifname"] for link in links] == ["lo"], "Ray must have nothing but loopback"
        self.folder, self._channels = folder, channels

    def __enter__(self):
        self.broker = self.enter_context(Mosquitto(self.folder))
        self.webhook = self.enter_context(closing(Webhook()))
        self.rig = self.enter_context(closing(Rig(self.broker.port)))
        tables = f'[storage]\nurl = "{self.enter_context(postgresql())}/postgres"\n'
        tables += f'[alerts]\nwebhook = "{self.webhook.url}"\n{self._channels}'
        self.fleet = self.service("fleet", tables)
        return self

    def service(self, name, tables, mqtt=""):
        service = Service(self.folder / name, tables, self.broker.url, mqtt)
        return self.enter_context(closing(service))

    def start_fleet(self, count, *arguments, **options):
        self.fleet.launch("fleet", "--shards", str(count), *arguments, **options)
        self.until_healthy()
        assert len(self.fleet.get("/healthz").json()["shards"]) == count

    def until_healthy(self):
        wait_for(lambda: self.fleet.health() == 200, "every shard", 300)

    def starts(self):
        """Returns how many shards have begun to count. Nodes on one machine repeat each line."""
        return len(set(re.findall(r"pid=(\d+).*: watching", self.fleet.log())))

    def start_cluster(self):
        # Short, since the path of a Unix socket is limited.
        self._home = self.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        Path(self._home, "ray_bootstrap_config.yaml").write_text("{}\n")
        os.environ["RAY_AUTH_TOKEN"] = secrets.token_hex(32)  # this process is the test's alone
        self.address = f"{HEAD}:{free_port()}"
        head = ["--head", "--port", self.address.rpartition(":")[2], "--temp-dir", self._home]
        return self._start_node(HEAD, *head, "--include-dashboard=false", "--disable-usage-stats")

    def add_node(self, host):
        return self._start_node(host, "--address", self.address)

    def _start_node(self, host, *arguments):
        return self.enter_context(closing(Node(self.folder, self._home, host, arguments)))


class Node:
    """A running Ray node. Closing it kills all its processes."""

    def __init__(self, folder, home, host, arguments):
        log = folder / f"ray-{host}.log"
        command = [COMMAND.with_name("ray"), "start", "--block", "--node-ip-address", host]
        command += ["--num-cpus", "3", "--num-gpus", "0", "--object-store-memory", str(10**8)]
        command += ["--min-worker-port", "0", "--max-worker-port", "0"]
        variables = {"HOME": home, "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/"}
        with log.open("w") as file:
            self._process = subprocess.Popen(
                [*command, *arguments],
                env=os.environ | variables | {"PYTHONUNBUFFERED": "1", "RAY_worker_niceness": "0"},
                stdout=file,
                stderr=file,
            )

        def started():
            assert self._process.poll() is None, log.read_text()
            return "Ray runtime started" in log.read_text()

        wait_for(started, "a Ray node", 180)

    def processes(self):
        return descendants(self._process.pid)

    def shards(self):
        return [pid for pid in self.processes() if "ShardActor" in command_line(pid)]

    def close(self):
        signal_all(self.processes(), signal.SIGKILL)
        self._process.wait()


def descendants(pid):
    """Returns the ids of the process and of all its descendants, parents first."""
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parents[int(path.parent.name)] = int(path.read_text().rpartition(")")[2].split()[1])
    found = [pid]
    for one in found:
        found += [child for child, parent in parents.items() if parent == one]
    return found


def command_line(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_text()
    return ""


def signal_all(pids, number):
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)
