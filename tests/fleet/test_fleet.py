"""These tests run a fleet through the loss of nodes and shards, and check where Ray connects."""

import os
import re
import signal
import subprocess
import time
from collections import Counter

import pytest

from support.requirements import program
from support.servers import has_ended, wait_for
from support.service import channel_table, figures
from support.shards import Stream, sending, sessions_at

from .installation import Installation, command_line, descendants, signal_all

pytestmark = [pytest.mark.slow, pytest.mark.alone, pytest.mark.timeout(1200)]

MODELS = {"models": ["esd", "ifd"]}
PART = MODELS | {"warning": 0.002, "critical": 0.004, "silent_after": 3600}
TRUCKS = [f"t{number}" for number in range(20)]
TOPICS = {f"{truck}-g{gauge}": f"truck/{truck}/g{gauge}" for truck in TRUCKS for gauge in range(8)}
TOPICS |= {f"c{number}": f"rig/c{number}" for number in range(20)}
TOPICS |= {f"any{number}": f"yard/any{number}" for number in range(20)}
TABLES = channel_table(None, topic="truck/+/+", first_wildcard=TRUCKS, **PART)
TABLES += channel_table(None, topic="yard/+", **PART)
TABLES += "".join(channel_table(f"c{number}", **PART) for number in range(20))


def damage_alerts(alerts):
    return [alert for alert in alerts if alert["kind"] == "damage"]


def test_200_channels_survive_a_dead_node_and_a_change_of_the_count(tmp_path):
    with Installation(tmp_path, TABLES) as installation:
        fleet, head = installation.fleet, installation.start_cluster()
        failing = installation.add_node("127.0.0.3")
        installation.start_fleet(2, "--ray-address", installation.address)
        assert (len(head.shards()), len(failing.shards())) == (1, 1)
        # The single process has a session of its own on the same stream, and reads it at the end.
        single = installation.service("single", TABLES, 'prefix = "single"')
        single.start().stop()
        stream = Stream(installation.rig, TOPICS, unindexed=[f"t0-g{gauge}" for gauge in range(8)])
        stream.send(2)
        stream.counted(fleet)

        with sending(stream, pause=1):
            failing.close()
            began = time.monotonic()
            wait_for(lambda: len(head.shards()) == 2, "the restart on the other node", 300)
            took = {"restart after a kill": time.monotonic() - began}
            wait_for(lambda: installation.starts() == 3, "the restarted shard", 300)
            second = installation.add_node("127.0.0.4")
            assert fleet.stop() == 0
            installation.start_fleet(3, "--ray-address", installation.address)
            if os.environ.get("FLEET_LONG"):
                took["restart after a freeze"] = freeze_and_wake(installation, head, second)

        counted = stream.counted(fleet)
        alone = stream.counted(single.start())
        assert len(counted) == 200
        assert {n: figures(c) for n, c in counted.items()} == {
            n: figures(c) for n, c in alone.items()
        }
        stream.check(fleet, **MODELS)

        alerts = damage_alerts(fleet.alerts())
        levels = Counter((alert["channel"], alert["level"]) for alert in alerts)
        assert levels == Counter((a["channel"], a["level"]) for a in damage_alerts(single.alerts()))
        assert (set(levels.values()), len(levels) >= 200) == ({1}, True)
        wait_for(lambda: not fleet.get("/api/v1/deliveries").json()["deliveries"], "the outbox")
        posts = Counter(alert["id"] for alert in damage_alerts(installation.webhook.alerts))
        assert set(posts) == {alert["id"] for alert in alerts}
        # A shard that is killed or frozen between a delivery and its record repeats that one.
        assert posts.total() - len(posts) <= len(took) + 1
        assert (fleet.stop(), single.stop()) == (0, 0)
        assert len(sessions_at(installation.broker)) == 3 + 1
        print(took, f"{len(alerts)} alerts in {posts.total()} posts")


def freeze_and_wake(installation, head, node):
    """Returns the seconds that Ray took to replace the node's shards."""
    frozen, stale, watching = node.processes(), node.shards(), installation.starts()
    assert stale
    signal_all(frozen, signal.SIGSTOP)
    began = time.monotonic()
    wait_for(lambda: len(head.shards()) == 3, "the restart on the other node", 300)
    took = time.monotonic() - began
    wait_for(lambda: installation.starts() == watching + len(stale), "them", 300)
    installation.until_healthy()
    connections = installation.broker.log().count(" as strainwatch")
    # The actors first, so that it is the fencing token that ends them, and not Ray.
    signal_all(stale, signal.SIGCONT)
    wait_for(lambda: all(map(has_ended, stale)), "the end of the old actors")
    signal_all(frozen, signal.SIGCONT)
    time.sleep(5)
    installation.until_healthy()
    assert installation.broker.log().count(" as strainwatch") == connections
    return took


def test_a_local_ray_keeps_to_loopback_restarts_a_shard_and_ends_with_the_command(tmp_path):
    tables = channel_table("arm", **MODELS) + channel_table("hub", **MODELS)
    trace = [program("strace"), "-f", "-qq", "--seccomp-bpf", "-o", calls := tmp_path / "calls"]
    trace += ["-e", "trace=connect,sendto", "-e", "signal=none", "-s", "0"]
    with Installation(tmp_path, tables) as installation:
        installation.start_fleet(2, under=trace)
        stream = Stream(installation.rig, {"arm": "rig/arm", "hub": "rig/hub"})
        _, command, *others = descendants(installation.fleet.process.pid)
        with sending(stream, pause=0.1):
            os.kill(next(p for p in others if "ShardActor" in command_line(p)), signal.SIGKILL)
            wait_for(lambda: installation.starts() == 3, "the restart", 180)
        stream.check(installation.fleet, **MODELS)
        sockets = subprocess.check_output([program("ss"), "-Hltun"], text=True).splitlines()
        listening = [line.split()[4].rpartition(":")[0].strip("[]") for line in sockets]
        os.kill(command, signal.SIGTERM)
        assert (
            installation.fleet.process.wait(120) == 0
        )  # strace ends with the last of its processes

    called = re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', calls.read_text())
    assert min(len(listening), len(called)) > 8  # so Ray's own are among them
    assert {host.removeprefix("::ffff:") for host in listening + called} <= {"127.0.0.1", "::1"}


def test_a_cluster_that_does_not_answer_is_named(tmp_path):
    with Installation(tmp_path, channel_table()) as installation:
        installation.fleet.launch("fleet", "--shards", "2", "--ray-address", "127.0.0.1:9")
        assert installation.fleet.process.wait(120) == 1
        assert installation.fleet.log() == (
            "strainwatch: cannot reach the Ray cluster at 127.0.0.1:9: Connection refused\n"
        )
