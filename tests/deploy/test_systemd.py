"""These tests put the units through systemd's checks, and run their commands without systemd."""

import re
import shlex
import subprocess

import pytest

from support.requirements import program
from support.service import COMMAND

from .deploy_files import DEPLOY, SECRETS, DeployedService, example, substitute

SINGLE, SHARD = "strainwatch.service", "strainwatch-shard@.service"
INSTALLED = {"/opt/strainwatch/bin/strainwatch": COMMAND}


def settings(unit, replacements=INSTALLED):
    """Returns the keys of a unit's [Service] section, each with the list of its values."""
    text = substitute((DEPLOY / "systemd" / unit).read_text(), replacements)
    section, found = text.partition("[Service]")[2].partition("[Install]")[0], {}
    for key, value in re.findall(r"^(\w+)=(.*)", section, re.MULTILINE):
        found.setdefault(key, []).append(value)
    return found


@pytest.fixture(params=[SINGLE, SHARD])
def analyze(request, tmp_path):
    unit = tmp_path / request.param.replace("@", "@0")
    unit.write_text(substitute((DEPLOY / "systemd" / request.param).read_text(), INSTALLED))
    return lambda *arguments: subprocess.run(
        [program("systemd-analyze"), *arguments, unit], capture_output=True, text=True
    )


def test_systemd_finds_no_fault(analyze):
    done = analyze("verify")
    # A misspelt key only warns. Warnings about this machine's own units do not matter.
    assert (done.returncode, re.findall(r".*strainwatch.*", done.stderr)) == (0, [])


def test_systemd_rates_the_exposure_below_2_of_10(analyze):
    done = analyze("security", "--offline=true", "--threshold=20")
    assert done.returncode == 0, done.stdout + done.stderr


def test_a_shard_differs_only_in_its_number():
    single, shard = settings(SINGLE), settings(SHARD)
    assert shard.pop("ExecStart") == [single.pop("ExecStart")[0] + " --shard %i/${SHARDS}"]
    assert shard.pop("EnvironmentFile") == [single.pop("EnvironmentFile")[0].removeprefix("-")]
    assert shard == single


@pytest.fixture
def unit(tmp_path):
    """The unit's settings, with /etc and /var/lib in the test's folder and ExecStartPre run."""
    folders = {name: tmp_path / name[1:] for name in ("/etc/strainwatch", "/var/lib/strainwatch")}
    for folder in folders.values():
        folder.mkdir(parents=True)
    unit = settings(SINGLE, INSTALLED | folders)
    subprocess.run(shlex.split(*unit["ExecStartPre"]), check=True)
    return unit


def test_the_record_and_the_queue_go_to_the_state_directory(unit, close_later, tmp_path):
    etc, state = tmp_path / "etc/strainwatch", tmp_path / "var/lib" / unit["StateDirectory"][0]
    service = close_later(
        DeployedService(etc, example("vehicle"), SECRETS, {}, shlex.split(*unit["ExecStart"]))
    )
    assert service.start().stop() == 0
    assert {"strainwatch.db", "strainwatch.db-broker"} <= {path.name for path in state.iterdir()}
    assert not list(etc.glob("*.db*"))
