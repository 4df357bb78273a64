"""When an alert is raised, and what it says."""

import time
import uuid
from collections.abc import Collection

from strainwatch.models import Result
from strainwatch.monitor.config.channel import ChannelConfig
from strainwatch.storage.records import Alert, Json


def damage_alerts(
    channel: ChannelConfig,
    part: str,
    result: Result,
    thresholds: tuple[float, float],
    raised: Collection[str],
) -> list[Alert]:
    """One alert for each level that the part has reached and that is not yet raised."""
    if (life_used := result.life_used) is None or life_used < min(thresholds):
        return []
    alerts = []
    for level, threshold in zip(("warning", "critical", "failed"), (*thresholds, 1.0), strict=True):
        if life_used >= threshold and level not in raised:
            model = result.governing_model
            meaning = f"past the {level} level of {100 * threshold:g}%"
            if level == "failed":
                meaning = "so a crack is to be expected"
            text = f"has used {life_used:.1%} of its life by {model}, {meaning}"
            details = {"life_used": life_used, "model": model, "threshold": threshold}
            alerts.append(new_alert(channel, part, "damage", level, text, details))
    return alerts


def halt_alert(channel: ChannelConfig, part: str, problem: str) -> Alert:
    text = f"has stopped counting, and keeps its samples for later: {problem}"
    return new_alert(channel, part, "service", "critical", text, {})


def full_spool_alert(channel: ChannelConfig, part: str) -> Alert:
    text = "has no room left for its waiting samples, and is losing new ones"
    return new_alert(channel, part, "service", "critical", text, {})


def resumed_alert(channel: ChannelConfig, part: str) -> Alert:
    return new_alert(channel, part, "service", "cleared", "is counting again", {})


def withdrawal_alert(channel: ChannelConfig, part: str, alert: Alert, correction: int) -> Alert:
    text = f"is no longer at its {alert.level} level: correction {correction} withdraws that alert"
    if alert.kind != "damage":
        text = f"has its {alert.kind} alert withdrawn by correction {correction}"
    return new_alert(channel, part, "service", "cleared", text, {"withdraws": alert.id})


def fault_alert(channel: ChannelConfig, part: str, fault: str, meaning: str | None) -> Alert:
    """Without a meaning, the fault has cleared."""
    text = f"is {fault}: {meaning}" if meaning else f"is no longer {fault}"
    level = "warning" if meaning else "cleared"
    return new_alert(channel, part, "sensor", level, text, {"fault": fault})


def new_alert(
    channel: ChannelConfig, part: str, kind: str, level: str, text: str, details: Json
) -> Alert:
    subject = f"{channel.label} ({channel.name})" if channel.label else channel.name
    message = f"{subject} {text}."
    return Alert(uuid.uuid4().hex, part, channel.name, kind, level, time.time(), message, details)
