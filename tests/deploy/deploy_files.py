"""This module reads the files in deploy/, and moves them to a test's own folders and ports."""

import os
import re
from pathlib import Path

from support.processes import COMMAND, start_process
from support.requirements import ROOT
from support.servers import free_port
from support.service import Service, http_client

DEPLOY = ROOT / "deploy"
SECRETS = {
    "API_TOKEN": "a-token-for-the-tests",
    "MQTT_PASSWORD": "for-the-broker",
    "POSTGRES_PASSWORD": "for-the-database",
    "MAIL_PASSWORD": "for-the-mail",
    "FLEET_WEBHOOK": "http://127.0.0.1:1/never-served",
}


def substitute(text, replacements):
    """Returns `text` with each key replaced by its value, unless the key continues a word."""
    keys = "|".join(map(re.escape, sorted(replacements, key=len, reverse=True)))
    return re.sub(rf"(?<!\w)(?:{keys})", lambda found: str(replacements[found[0]]), text)


def dockerfile():
    """Returns the Dockerfile's instructions, each as a keyword and the rest."""
    text = (DEPLOY / "image" / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(r"^([A-Z]+) +(.*)", text, re.MULTILINE)


class DeployedService(Service):
    """A `Service` with a configuration from deploy/, and no secrets but the given ones."""

    def __init__(self, folder, text, environment, replacements=None, command=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.config, self._log = folder / "strainwatch.toml", folder / "service.log"
        self.port, self.address = free_port(), f"127.0.0.1:{free_port()}"
        own = {"0.0.0.0:1883": f"127.0.0.1:{self.port}", "0.0.0.0:8080": self.address}
        text = substitute(text, own | (replacements or {}))
        assert not re.search(r"0\.0\.0\.0|example\.com|mosquitto:|postgres:", text), (
            "it would reach beyond loopback"
        )
        self.config.write_text(text)
        self.command = command or [COMMAND, "serve", "--config", self.config]
        self.environment = {k: v for k, v in os.environ.items() if k not in SECRETS} | environment
        self._client = http_client(
            f"http://{self.address}",
            headers={"Authorization": f"Bearer {environment['API_TOKEN']}"},
        )
        self.process = None

    def launch(self):
        with self._log.open("a") as log:
            options = {"stderr": log, "env": self.environment, "cwd": self.config.parent}
            self.process = start_process(self.command, **options)
        return self


def example(name):
    """Returns the text of an example configuration."""
    return Path(DEPLOY, "examples", f"{name}.toml").read_text()
