"""What `analyze` says on standard error about a result that should not be trusted as it stands."""

from collections.abc import Iterator

from strainwatch.models.conditioning.health import FAULTS
from strainwatch.models.damage.limits import WARNINGS
from strainwatch.models.units import find_unit
from strainwatch.monitor.channels.summary import ChannelSummary

_PLAUSIBLE_RANGES = {"strain": (1e-7, 0.2), "stress": (0.02, 20_000.0)}
_SPIKES_SHOWN = 5


def doubts_about(channel: ChannelSummary, *, removed: bool) -> Iterator[str]:
    faults = list(channel.faults)
    if channel.rejected > channel.samples and "rejecting" not in faults:
        faults.append("rejecting")
    yield from (f"{name}: {FAULTS[name]}" for name in faults)
    yield from (f"{name}: {WARNINGS[name]}" for name in channel.warnings)
    if channel.spikes:
        largest = sorted(channel.largest_spikes, key=lambda spike: -abs(spike.size))
        places = (f"{s.size:+.3g} at sample {s.index + 1:,}" for s in largest[:_SPIKES_SHOWN])
        fate = "removed" if removed else "kept in the result; --despike remove takes them out"
        yield f"spikes: {channel.spikes:,}, {fate}. The largest: {', '.join(places)}"
    if channel.models and channel.max_range and (unit := find_unit(channel.unit or "")):
        low, high = _PLAUSIBLE_RANGES[unit.quantity]
        if not low < channel.max_range * unit.factor < high:
            extent = f"{channel.max_range:.3g} {unit.name}"
            yield f"its largest range is {extent}, which is unlikely; check --unit and --scale"
