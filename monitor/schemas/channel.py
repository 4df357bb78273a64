"""CHANNEL: the one object that shows a channel, from a file and from a stream."""

from collections.abc import Sequence
from typing import Any, Literal

from pydantic import BaseModel, Field

from strainwatch.models import Principal, Reading, Result, Spike
from strainwatch.monitor.ingest.runs import Losses

Level = Literal["warning", "critical", "failed"]


def _optional(description: str) -> Any:
    return Field(default=None, description=description, exclude_if=lambda value: value is None)


class ModelSummary(BaseModel):
    damage: float = Field(description="The model's own damage variable.")
    life_used: float = Field(description="0 when new, 1 at the model's critical damage.")
    angle: float | None = _optional("The worst plane's normal, in degrees from the x axis.")
    stiffness_left: float | None = _optional("As a share of the new part's.")
    modulus_left: float | None = _optional("In MPa.")
    equivalent_range: float | None = _optional("In MPa, for the reference number of cycles.")
    damage_vector: list[float] | None = _optional("Signed, by deviatoric direction.")


class TimeLeft(BaseModel):
    """Seconds of signal, if the load goes on as it has lately. 0 once the level is reached."""

    seconds: float
    low: float
    high: float | None = Field(description="Null where the load varies too much for a bound.")


class ModelForecast(BaseModel):
    unknown: str | None = Field(description="Why there is no forecast, if there is none.")
    rate: float | None = Field(description="Life used in a second of signal.")
    to_critical: TimeLeft | None
    to_failure: TimeLeft | None


class Forecast(ModelForecast):
    """That of the model which comes first, and each model's."""

    model: str | None
    models: dict[str, ModelForecast]
    trend: list[float] = Field(description="The life used at even steps of the recent signal.")


class StreamSummary(BaseModel):
    topics: list[str]
    warning: float | None = Field(default=None, description="The life used that raises it.")
    critical: float | None = None
    level: Level | None = Field(None, description="The highest damage alert that stands.")
    last_sample: str | None = Field(None, description="The latest sample's time, ISO 8601 in UTC.")
    waiting: int = Field(0, description="Samples that are stored, but not yet counted.")
    repeated: int = Field(0, description="Samples that arrived again, and were dropped.")
    malformed: int = Field(0, description="Messages that could not be read.")
    stalled: list[int] = Field([], description="Gauges, from 1, that the others wait for in vain.")
    problem: str | None = Field(None, description="Why the channel has stopped counting.")


class ChannelSummary(BaseModel):
    """A channel's figures as if loading stopped now: open loops count as half cycles."""

    name: str
    label: str | None = None
    unit: str | None
    samples: int = Field(description="Samples that were counted.")
    rejected: int = Field(description="Samples that arrived unusable, or too late.")
    missing: int = Field(description="Samples that never arrived.")
    excluded: int = Field(default=0, description="Samples that a correction has left out.")
    share_counted: float | None = Field(
        description="Samples, over those and the rejected and missing."
    )
    spikes: int
    largest_spikes: list[Spike] = Field(description="Up to 20, in their order.")
    health: Literal["ok", "faulty", "no data", "halted"]
    faults: list[str] = Field(description="Those of a stream now; of a file, all that it shows.")
    cycles: float
    max_range: float = Field(description="In the channel's unit, before kt.")
    life_used: float | None = Field(description="The highest of the models'; null with no model.")
    governing_model: str | None
    models: dict[str, ModelSummary]
    warnings: list[str] = Field(description="Names of the models' limits that a load has passed.")
    angle: float | None = Field(description="The plane of `cycles` and `max_range`, if multiaxial.")
    principal: dict[str, Principal] | None = Field(
        description="`latest` and `peak`, if multiaxial."
    )
    forecast: Forecast | None = Field(default=None, description="Null for a file, or no model.")
    stream: StreamSummary | None = Field(default=None, description="Null for a file.")


def summarise(name: str, unit: str | None, result: Result) -> ChannelSummary:
    """Of a file."""
    return ChannelSummary(**plain_summary(name, unit, result, result.all_faults, Losses()))


def plain_summary(
    name: str, unit: str | None, result: Result, faults: Sequence[str], losses: Losses
) -> dict[str, Any]:
    """What a ChannelSummary dumps. A stream makes one for each commit, and cannot afford the model.

    It gives its present faults and its losses.
    """
    samples, rejected = result.samples, result.rejected + losses.late
    total, governing = samples + rejected + losses.missing, result.governing_model
    return {
        "name": name,
        "label": None,
        "unit": unit,
        "samples": samples,
        "rejected": rejected,
        "missing": losses.missing,
        "excluded": 0,
        "share_counted": samples / total if total else None,
        "spikes": result.spikes,
        "largest_spikes": [
            {"index": spike.index, "time": spike.time, "size": spike.size}
            for spike in result.largest_spikes
        ],
        "health": "faulty" if faults else "ok" if samples else "no data",
        "faults": list(faults),
        "cycles": result.cycles,
        "max_range": result.max_range,
        "life_used": None if governing is None else result.models[governing].life_used,
        "governing_model": governing,
        "models": {id_: _plain_reading(reading) for id_, reading in result.models.items()},
        "warnings": list(result.warnings),
        "angle": result.angle,
        "principal": result.principal
        and {
            when: {"first": one.first, "second": one.second, "angle": one.angle}
            for when, one in result.principal.items()
        },
        "forecast": None,
        "stream": None,
    }


def _plain_reading(reading: Reading) -> dict[str, Any]:
    plain: dict[str, Any] = {"damage": reading.damage, "life_used": reading.life_used}
    for key in ("angle", "stiffness_left", "modulus_left", "equivalent_range"):
        if (value := getattr(reading, key)) is not None:
            plain[key] = value
    if reading.damage_vector is not None:
        plain["damage_vector"] = list(reading.damage_vector)
    return plain
