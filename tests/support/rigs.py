"""This module makes the messages of a rig's signal, as sound and as careless firmware would."""

import numpy as np

from support.corrections import RATE, time_of


def messages(samples, run="r", *, start=0, size=100, without=()):
    """Returns native messages. `start` is the first sample's number on the clock of all runs."""
    found = []
    for index in range(0, len(samples), size):
        block = np.asarray(samples[index : index + size], float)
        series = (
            block.tolist() if block.ndim == 1 else dict(zip("abc", block.T.tolist(), strict=False))
        )
        facts = {"run": run, "index": index, "time": time_of(start + index), "rate": RATE}
        found.append({k: v for k, v in facts.items() if k not in without} | {"samples": series})
    return found


def send_paced(arm, blocks, seconds=1.0):
    """Sends each message in a batch of its own, some seconds after the last."""
    for message in blocks:
        arm.now += seconds
        arm.send("arm", message).run_background_work()
    return arm
