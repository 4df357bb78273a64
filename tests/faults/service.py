"""This module runs the service so that a test can kill it, also in the middle of a commit."""

import json
import signal
from pathlib import Path

from support.processes import COMMAND, start_process
from support.servers import wait_for
from support.service import Service

_SCRIPT = Path(__file__).with_name("commit_faults.py")


class KillableService(Service):
    """A `Service` that runs under commit_faults.py, and counts how often it was killed."""

    kills = 0

    def launch(self):
        serve = [COMMAND, "serve", "--config", self.config]
        with self._log.open("a") as log:
            self.process = start_process(
                [_SCRIPT, self.config.parent, self.port, *serve], stderr=log
            )

    def wait_for_answer(self):
        wait_for(self.health, "the service to answer", 120)

    def wait_for_health(self):
        wait_for(lambda: self.health() == 200, "the service to be healthy", 120)

    def acknowledged(self):
        """Returns how many messages the service has acknowledged, over all its starts."""
        return self.config.with_name("acknowledged").stat().st_size

    def broker_pid(self):
        pid = self.process.pid
        (child,) = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return int(child)

    def arm(self, moment, action="kill", alert=None, holding=None):
        """Asks for a fault "before", "inside" or "after" the next commit.

        `action` is "kill", or "cut" for the connection to the broker. With `alert`, the fault waits
        for a commit that raises a damage alert for that channel. With `holding`, it waits for one
        that has "samples" for the journal, or "a save" that lets records of the journal go.
        """
        draft = self.config.with_name("draft")
        draft.write_text(
            json.dumps({"moment": moment, "action": action, "alert": alert, "holding": holding})
        )
        draft.rename(self.config.with_name("commit-fault"))

    def wait_for_fault(self):
        wait_for(lambda: not self.config.with_name("commit-fault").exists(), "the fault")

    def wait_until_killed(self):
        assert self.process.wait(60) == -signal.SIGKILL
        self.kills += 1

    def kill(self):
        self.process.kill()
        self.wait_until_killed()  # which fails if it had ended by itself

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        super().close()
