"""This module runs the `strainwatch` command, and stands in for a rig and for a webhook."""

import json
import queue
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import paho.mqtt.client as paho

from strainwatch.monitor.schemas.channel import summarise_result
from support.processes import COMMAND, start_process
from support.servers import free_port, wait_for
from support.signals import analyse

FIGURES = ["unit", "samples", "rejected", "missing", "spikes", "cycles", "max_range"]
FIGURES += ["life_used", "governing_model", "models", "warnings", "angle", "principal"]
# Keys for a channel whose forecast or health must not change while a busy machine delays the test.
NEVER_SILENT = {"silent_after": 3600}


def run(*arguments, cwd=None, fork=True):
    """Runs `strainwatch` to its end, and returns a `subprocess.CompletedProcess`."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with start_process([COMMAND, *arguments], fork=fork, text=True, cwd=cwd, **pipes) as process:
        output = process.communicate(timeout=180)
    return subprocess.CompletedProcess(process.args, process.returncode, *output)


def succeed(*arguments, **options):
    """Runs `strainwatch`, checks that it exits with 0, and returns its standard output."""
    done = run(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def analyze(*arguments):
    """Returns the channels that `strainwatch analyze --json` prints."""
    return json.loads(succeed("analyze", "--json", *arguments))["channels"]


def figures(channel):
    """Returns those fields of a channel in which a stream and a file must agree."""
    return {key: channel[key] for key in FIGURES}


def reference(samples, **settings):
    """Returns the `figures` that a channel of `channel_table` must have after these samples."""
    result = analyse(samples, **{"unit": "microstrain", "material": "bs080a42"} | settings)
    return figures(summarise_result("", "microstrain", result).model_dump())


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value)


def channel_table(name="arm", **keys):
    """Returns a channel's TOML: a steel part in microstrain. A key set to None is left out."""
    keys = {
        "name": name,
        "topic": f"rig/{name}",
        "unit": "microstrain",
        "material": "bs080a42",
    } | keys
    lines = (f"{key} = {_toml(value)}" for key, value in keys.items() if value is not None)
    return "\n".join(["[[channels]]", *lines, ""])


def http_client(url, **options):
    """Returns a client for plain HTTP, which is spared loading the system's certificates."""
    return httpx.Client(base_url=url, trust_env=False, timeout=120, verify=False, **options)


class Service:
    """Runs `strainwatch serve` in a process of its own, and asks its API.

    `tables` is TOML that follows the [http] table, and `mqtt` is further keys for [mqtt]. Without
    a broker's `url`, the service runs its embedded broker.
    """

    def __init__(self, folder, tables, url=None, mqtt=""):
        folder.mkdir(exist_ok=True)
        self.config, self._log = folder / "strainwatch.toml", folder / "service.log"
        self.port = int(url.rpartition(":")[2]) if url else free_port()
        self.url = url or f"mqtt://127.0.0.1:{self.port}"
        self.http = f"http://127.0.0.1:{free_port()}"
        broker = f'url = "{url}"' if url else f'listen = "127.0.0.1:{self.port}"'
        self._preamble = f'[mqtt]\n{broker}\n{mqtt}\n[http]\nlisten = "{self.http[7:]}"\n'
        self._client = http_client(self.http)
        self.configure(tables)
        self.process = None

    def configure(self, tables):
        self.config.write_text(self._preamble + tables)

    def launch(self, *arguments, under=(), fork=True, **options):
        """Starts the process without waiting for it.

        By default, the arguments are `serve`. `under` is a command to run it with, such as strace.
        """
        command = [*under, COMMAND, *(arguments or ["serve"]), "--config", self.config]
        with self._log.open("a") as log:
            self.process = start_process(command, fork=fork and not under, stderr=log, **options)
        return self

    def start(self, healthy=True, timeout=120, **options):
        """Starts the process, and waits until it is healthy, or else only until it answers."""
        self.launch(**options)
        wait_for(lambda: self.health() == 200 if healthy else self.health(), "the service", timeout)
        return self

    def health(self):
        """Returns the status code of /healthz, or None if nothing answers."""
        assert self.process.poll() is None, self.log()
        try:
            return self.get("/healthz").status_code
        except httpx.TransportError:
            return None

    def stop(self):
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def log(self):
        return self._log.read_text()

    def get(self, path):
        return self._client.get(path)

    def post(self, path, **request):
        return self._client.post(path, **request)

    def channel(self, name="arm"):
        return self.get(f"/api/v1/channels/{name}").json()

    def alerts(self):
        return self.get("/api/v1/alerts").json()["alerts"]

    def counted(self, samples, name="arm", timeout=120):
        """Waits until the channel has at least this many samples, and returns it."""
        wait_for(lambda: self.channel(name)["samples"] >= samples, f"{samples} samples", timeout)
        return self.channel(name)

    def close(self, show_log=True):
        if self.process and self.process.poll() is None:
            try:
                self.stop()
            finally:
                self.kill()
        self._client.close()
        if self.process and show_log:
            print(self.log())


class Rig:
    """A plain paho client, as a user would write one. `heard` has each topic and payload."""

    def __init__(self, port, credentials=None, client_id=""):
        version = paho.CallbackAPIVersion.VERSION2
        self._client = paho.Client(version, client_id, clean_session=not client_id)
        if credentials:
            self._client.username_pw_set(*credentials)
        self.heard, self._subscribed = [], queue.Queue()
        self._client.on_message = lambda _, __, m: self.heard.append((m.topic, m.payload))
        self._client.on_subscribe = lambda *_: self._subscribed.put(None)
        self._client.reconnect_delay_set(0.1, 0.5)
        self._client.connect("127.0.0.1", port)
        self._client.loop_start()
        wait_for(self._client.is_connected, "the rig's connection")

    def listen(self, topic):
        self._client.subscribe(topic, 1)
        self._subscribed.get(timeout=30)

    def publish(self, topic, message, retain=False, qos=1):
        payload = message if isinstance(message, bytes) else json.dumps(message)
        wait_for(self._client.is_connected, "the rig's connection")
        sent = self._client.publish(topic, payload, qos=qos, retain=retain)
        sent.wait_for_publish(30)
        assert sent.is_published()

    def stream(self, topic, samples, start=0, size=100, run="a"):
        for at in range(0, len(samples), size):
            block = [float(sample) for sample in samples[at : at + size]]
            self.publish(topic, {"run": run, "index": start + at, "samples": block})

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()


class Webhook(ThreadingHTTPServer):
    """A webhook that keeps the alerts that it accepts. `answer` returns the status for each."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/hook/s3cret"
        self.alerts, self.attempts, self.answer = [], 0, lambda alert: 200
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        assert self.headers["Content-Type"] == "application/json"
        alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.answer(alert)
        self.server.attempts += 1
        if status == 200:
            self.server.alerts.append(alert)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass
