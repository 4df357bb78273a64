"""This test fills the embedded broker's queue, as a long outage of the database would."""

import json
import os
import signal
from contextlib import ExitStack, closing

import pytest

from support.servers import wait_for
from support.service import channel_table

from .disk import Disk
from .gauges import Message
from .rig import RetryingRig
from .service import KillableService

MESSAGES = 450  # of 256 kB: more than the three quarters of the disk that the queue may take


def message(index):
    content = {"run": 1, "index": index, "samples": [index], "padding": " " * 2**18}
    return Message("rig/arm", json.dumps(content).encode())


@pytest.mark.slow
def test_a_service_that_reconnects_to_a_full_queue_empties_it(tmp_path):
    with ExitStack() as stack:
        disk = stack.enter_context(closing(Disk("150M")))
        (tmp_path / "strainwatch.db-broker").symlink_to(disk.path)
        service = stack.enter_context(closing(KillableService(tmp_path, channel_table()))).start()
        service.arm("before", action="cut")
        os.kill(service.process.pid, signal.SIGSTOP)
        with closing(RetryingRig(service.port, [])) as rig:
            rig.send(*map(message, range(MESSAGES)))
            wait_for(lambda: rig.connections > 1, "the broker to turn the rig away")
        assert 0 < rig.confirmed < MESSAGES
        os.kill(service.process.pid, signal.SIGCONT)
        service.wait_for_fault()
        service.counted(rig.confirmed)

        stack.enter_context(closing(RetryingRig(service.port, []))).send(
            *map(message, range(rig.confirmed, MESSAGES))
        )
        channel = service.counted(MESSAGES)
        assert (channel["samples"], channel["missing"]) == (MESSAGES, 0)
