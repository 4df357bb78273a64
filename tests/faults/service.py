"""The service under the tripwire, and the ways in which a test ends it."""

import json
import multiprocessing
import os
import signal
from pathlib import Path

import pytest

from support.needs import ROOT
from support.servers import wait_for
from support.service import COMMAND, Service

from . import tripwire


class _Fork(multiprocessing.context.ForkServerProcess):
    """With as much of Popen as `Service` uses."""

    def start(self):
        multiprocessing.set_forkserver_preload([f"{__package__}.preload"])
        # Before Python 3.13 the fork server ignores this process's sys.path.
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)
            super().start()

    def poll(self):
        return self.exitcode

    def wait(self, timeout=None):
        self.join(timeout)
        return self.exitcode


class Victim(Service):
    kills = 0

    def launch(self):
        command = [str(COMMAND), "serve", "--config", str(self.config)]
        self.process = _Fork(
            target=tripwire.run, args=[self.config.parent, self.port, self._log, command]
        )
        self.process.start()

    def start(self):
        self.launch()
        return self.healthy()

    def answering(self):
        wait_for(self.health, "the service to answer", 120)

    def healthy(self):
        wait_for(lambda: self.health() == 200, "the service to be healthy", 120)
        return self

    def acknowledged(self):
        return self.config.with_name("acknowledged").stat().st_size

    def broker_pid(self):
        pid = self.process.pid
        (child,) = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return int(child)

    def arm(self, moment, strike="kill", alert=None):
        """With `alert`, only in a commit that raises a damage alert for that channel."""
        draft = self.config.with_name("draft")
        draft.write_text(json.dumps({"moment": moment, "strike": strike, "alert": alert}))
        draft.rename(self.config.with_name("tripwire"))

    def struck(self):
        wait_for(lambda: not self.config.with_name("tripwire").exists(), "the tripwire")

    def killed(self):
        assert self.process.wait(60) == -signal.SIGKILL
        self.kills += 1

    def kill(self):
        self.process.kill()
        self.killed()  # and not ended by itself before

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        super().close()
