"""These tests check the image without a container engine. check_image.py runs its slow steps."""

import json
import subprocess
import sys
import tomllib

import pytest
import trustme

from support.requirements import ROOT
from support.servers import Mosquitto, wait_for
from support.service import channel_table

from .deploy_files import SECRETS, DeployedService, dockerfile, substitute


def health_check(config):
    """Runs the Dockerfile's HEALTHCHECK, and returns its exit status and its message."""
    (command,) = [rest.partition("CMD")[2] for key, rest in dockerfile() if key == "HEALTHCHECK"]
    copies = dict(rest.split()[::-1][:2] for key, rest in dockerfile() if key == "COPY")
    script = "/opt/strainwatch/healthcheck.py"
    paths = {
        "/opt/strainwatch/bin/python": sys.executable,
        script: ROOT / copies[script],
        "/data/strainwatch.toml": config,
    }
    done = subprocess.run(json.loads(substitute(command, paths)), capture_output=True, text=True)
    return done.returncode, done.stderr.strip()


@pytest.mark.parametrize("tls", [False, True], ids=["http", "https"])
def test_the_health_check_follows_the_service(tls, close_later, tmp_path):
    pem = trustme.CA().issue_cert("rig7.test").private_key_and_cert_chain_pem
    pem.write_to_path(tmp_path / "rig.pem")
    with Mosquitto(tmp_path) as broker:
        text = f'[mqtt]\nurl = "{broker.url}"\n[http]\nlisten = "0.0.0.0:8080"\n'
        text += 'token = "${API_TOKEN}"\n' + 'cert_file = "rig.pem"\n' * tls + channel_table()
        service = close_later(DeployedService(tmp_path, text, SECRETS))
        # The check reads the address as a container has it, while the service stays on loopback.
        container_config = tmp_path / "container.toml"
        container_config.write_text(substitute(text, {"8080": service.address.partition(":")[2]}))
        assert health_check(container_config) == (
            1,
            "cannot ask /healthz: [Errno 111] Connection refused",
        )
        service.launch()
        wait_for(lambda: health_check(container_config) == (0, ""), "health", 120)
    wait_for(
        lambda: health_check(container_config) == (1, "/healthz answers 503"), "the broker's loss"
    )


def test_the_image_is_built_from_all_that_the_package_needs_and_no_more():
    rules = (ROOT / ".dockerignore").read_text().splitlines()[1:]
    assert rules[0] == "*"
    included = {rule[1:] for rule in rules if rule.startswith("!")}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    folders = project["tool"]["setuptools"]["package-dir"].values()
    files = project["project"]["readme"], *project["project"]["license-files"], "pyproject.toml"
    assert included == {*folders, *files, "constraints.txt", "deploy/image"}
