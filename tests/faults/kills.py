"""kill -9 of the service, at each moment that matters. Each leaves a new service running."""

import threading
import time

from support.servers import wait_for


def at_random(site):
    time.sleep(site.random.uniform(0, 0.5))
    site.service.kill()
    site.service.start()


def while_starting(site):
    site.service.kill()
    site.service.launch()
    site.service.answering()  # the takeover and the reading back of held blocks come next
    time.sleep(site.random.uniform(0, 0.2))
    site.service.kill()
    site.service.start()


def before_a_commit(site):
    _at(site, "before")


def inside_a_commit(site):
    _at(site, "inside")


def after_a_commit(site):
    _at(site, "after")


def inside_an_alerts_commit(site):
    _at(site, "inside", site.next_lug())


def after_an_alerts_commit(site):
    _at(site, "after", site.next_lug())


def before_the_webhook_answers(site):
    lug, heard, killed = site.next_lug(), threading.Event(), threading.Event()

    def answer(alert):
        if (alert["channel"], alert["kind"]) == (lug.name, "damage"):
            heard.set()
            killed.wait(60)
        return 200

    site.webhook.answer = answer
    site.rig.send(lug.overload())
    wait_for(heard.is_set, "the alert")
    site.service.kill()
    killed.set()
    site.service.start()


def _at(site, moment, lug=None):
    time.sleep(site.random.uniform(0, 0.3))
    site.service.arm(moment, alert=lug and lug.name)
    if lug:
        site.rig.send(lug.overload())
    site.service.struck()
    site.service.killed()
    site.service.start()


PLAIN = [at_random, before_a_commit, inside_a_commit, after_a_commit]
AT_ALERTS = [inside_an_alerts_commit, after_an_alerts_commit, before_the_webhook_answers]
