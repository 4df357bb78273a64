"""The files in deploy/, moved to a test's own folders and ports."""

import os
import re
import subprocess
from pathlib import Path

import httpx

from support.needs import ROOT
from support.servers import free_port
from support.service import COMMAND, Service

DEPLOY = ROOT / "deploy"
SECRETS = {
    "API_TOKEN": "a-token-for-the-tests",
    "MQTT_PASSWORD": "for-the-broker",
    "POSTGRES_PASSWORD": "for-the-database",
    "MAIL_PASSWORD": "for-the-mail",
    "FLEET_WEBHOOK": "http://127.0.0.1:1/never-served",
}


def moved(text, places):
    """With each key of `places` replaced by its value, unless it continues a word."""
    keys = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    return re.sub(rf"(?<!\w)(?:{keys})", lambda found: str(places[found[0]]), text)


def dockerfile():
    """Its instructions, each as a keyword and the rest."""
    text = (DEPLOY / "image" / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(r"^([A-Z]+) +(.*)", text, re.MULTILINE)


class Deployed(Service):
    """`strainwatch serve` with a shipped configuration, and no secrets but the given ones."""

    def __init__(self, folder, text, environment, places=None, command=None):
        folder.mkdir(parents=True, exist_ok=True)
        self.config, self._log = folder / "strainwatch.toml", folder / "service.log"
        self.port, self.address = free_port(), f"127.0.0.1:{free_port()}"
        own = {"0.0.0.0:1883": f"127.0.0.1:{self.port}", "0.0.0.0:8080": self.address}
        text = moved(text, own | (places or {}))
        assert not re.search(r"0\.0\.0\.0|example\.com|mosquitto:|postgres:", text), (
            "it would reach beyond loopback"
        )
        self.config.write_text(text)
        self.command = command or [COMMAND, "serve", "--config", self.config]
        self.environment = {k: v for k, v in os.environ.items() if k not in SECRETS} | environment
        self._client = httpx.Client(
            base_url=f"http://{self.address}",
            headers={"Authorization": f"Bearer {environment['API_TOKEN']}"},
            trust_env=False,
            timeout=120,
        )
        self.process = None

    def launch(self):
        with self._log.open("a") as log:
            options = {"stderr": log, "env": self.environment, "cwd": self.config.parent}
            self.process = subprocess.Popen(self.command, **options)
        return self


def example(name):
    return Path(DEPLOY, "examples", f"{name}.toml").read_text()
