"""This module kills the service at each moment that matters. Each fault starts a new service."""

import threading
import time

from support.servers import wait_for
from support.slow_disk import slow_syncs


def at_random(installation):
    time.sleep(installation.random.uniform(0, 0.5))
    installation.service.kill()
    installation.service.start()


def while_starting(installation):
    installation.service.kill()
    installation.service.launch()
    # The takeover and the reading back of held blocks come just after the first answer.
    installation.service.wait_for_answer()
    time.sleep(installation.random.uniform(0, 0.2))
    installation.service.kill()
    installation.service.start()


def before_a_commit(installation):
    _kill_in_commit(installation, "before")


def inside_a_commit(installation):
    _kill_in_commit(installation, "inside")


def after_a_commit(installation):
    _kill_in_commit(installation, "after")


def between_the_journal_and_a_save(installation):
    _kill_in_commit(installation, "after", holding="samples")


def inside_a_save(installation):
    _kill_in_commit(installation, "inside", holding="a save")


def after_a_save(installation):
    _kill_in_commit(installation, "after", holding="a save")


def on_a_slow_disk(installation):
    with slow_syncs(installation.service.process.pid):
        time.sleep(installation.random.uniform(1, 3))
        installation.service.kill()
    installation.service.start()


def inside_an_alerts_commit(installation):
    _kill_in_commit(installation, "inside", installation.next_lug())


def after_an_alerts_commit(installation):
    _kill_in_commit(installation, "after", installation.next_lug())


def before_the_webhook_answers(installation):
    lug, heard, killed = installation.next_lug(), threading.Event(), threading.Event()

    def answer(alert):
        if (alert["channel"], alert["kind"]) == (lug.name, "damage"):
            heard.set()
            killed.wait(60)
        return 200

    installation.webhook.answer = answer
    installation.rig.send(lug.overload())
    wait_for(heard.is_set, "the alert")
    installation.service.kill()
    killed.set()
    installation.service.start()


def _kill_in_commit(installation, moment, lug=None, holding=None):
    time.sleep(installation.random.uniform(0, 0.3))
    installation.service.arm(moment, alert=lug and lug.name, holding=holding)
    if lug:
        installation.rig.send(lug.overload())
    installation.service.wait_for_fault()
    installation.service.wait_until_killed()
    installation.service.start()


PLAIN = [at_random, before_a_commit, inside_a_commit, after_a_commit]
PLAIN += [between_the_journal_and_a_save, inside_a_save, after_a_save]
AT_ALERTS = [inside_an_alerts_commit, after_an_alerts_commit, before_the_webhook_answers]
