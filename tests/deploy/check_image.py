"""This module runs the Dockerfile's build stage, and shows that `serve` then compiles nothing.

It needs no container engine. It is too slow for pytest, so .ci/check-install runs it:
    python -m deploy.check_image VENV
VENV takes the place of /opt/strainwatch. Packages that it already has are not installed again.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np

from strainwatch.monitor.common.compilation import NOTICE
from support.requirements import ROOT
from support.service import Rig

from .deploy_files import SECRETS, DeployedService, dockerfile, example, substitute


def copy_context(target):
    """Copies the files that .dockerignore lets into the build."""
    target.mkdir()
    for name in re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, target / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, target)


def build(venv, scratch):
    """Runs the build stage, and returns the variables that the image sets for numba."""
    folders, variables, stage = {"/opt/strainwatch": venv, "/source": scratch / "source"}, {}, ""
    path = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    for keyword, rest in dockerfile():
        if keyword == "FROM":
            stage = rest.partition(" AS ")[2]
        elif keyword == "ENV" and rest.startswith("NUMBA_"):
            variables.update([rest.split("=")])
        elif stage == "build" and (keyword, rest) == ("COPY", ". /source"):
            copy_context(folders["/source"])
        elif stage == "build":
            assert keyword == "RUN", f"this cannot follow {keyword} {rest}"
            environment = os.environ | path | variables
            subprocess.run(["sh", "-c", substitute(rest, folders)], check=True, env=environment)
    return variables


def serve(name, venv, folder, variables):
    """Serves an example, feeds, queries and corrects its channels, and returns its log."""
    topic, user, fields, amplitude = {
        "vehicle": ("logger/strain", "logger", ["axle", "frame"], 6000),
        "test-rig": ("rig7/strain", "rig", ["arm", "a", "b", "c", "axial", "shear"], 1),
    }[name]
    text = re.sub(r"(?m)^(link|webhook) = .*", "", example(name))
    text = re.sub(r"(?m)^notify = .*", 'mqtt = "lab"', text)
    command = [venv / "bin/strainwatch", "serve", "--config", folder / "strainwatch.toml"]
    with closing(DeployedService(folder, text, SECRETS | variables, {}, command)) as service:
        service.start()
        with closing(Rig(service.port, (user, SECRETS["MQTT_PASSWORD"]))) as rig:
            for index in range(0, 30_000, 1000):
                steps = np.arange(index, index + 1000)
                waves = {f: amplitude * np.sin(steps / (5 + i)) for i, f in enumerate(fields)}
                stamp = {"run": 1, "index": index, "time": 1.7e9 + index / 1000, "rate": 1000}
                rig.publish(topic, stamp | {"samples": {f: w.tolist() for f, w in waves.items()}})
        for channel in [one["name"] for one in service.get("/api/v1/channels").json()["channels"]]:
            service.counted(29_000, channel)
            route = f"/api/v1/channels/{channel}"
            span = {"kind": "exclude", "start": 1.7e9 + 10, "end": 1.7e9 + 11, "reason": "a check"}
            assert service.post(f"{route}/corrections", json=span).status_code == 200
            for path in (f"/dashboard/channels/{channel}/charts", f"{route}/events", "/metrics"):
                service.get(path).raise_for_status()
        return service.log()


def main(venv):
    for kernels in venv.glob("lib/*/site-packages/strainwatch/models/__pycache__/kernels"):
        shutil.rmtree(kernels)
    for name in ("PYTHONPATH", "NUMBA_CACHE_DIR"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        variables = build(venv, scratch)
        for name in ("vehicle", "test-rig"):
            assert NOTICE not in serve(name, venv, scratch / name, variables), f"{name} compiled"
    print("The image's install served two examples, and compiled nothing.")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
