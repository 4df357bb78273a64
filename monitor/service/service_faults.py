"""This module raises and clears the alerts that concern the whole service."""

from collections.abc import Iterable, Mapping

from strainwatch.monitor.alerts.rules.notices import service_alert
from strainwatch.storage.rows import Alert


class ServiceFaults:
    """The faults of the whole service whose alerts have not been cleared."""

    def __init__(self, standing: Iterable[str]) -> None:
        self._standing = set(standing)

    def __contains__(self, fault: str) -> bool:
        return fault in self._standing

    def update(self, found: Mapping[str, str | None]) -> list[Alert]:
        """Takes each fault's cause, or None. Returns an alert for each that has come or gone."""
        alerts = []
        for fault, cause in found.items():
            if cause is not None and fault not in self._standing:
                self._standing.add(fault)
                alerts.append(service_alert(fault, "warning", f"is {fault}: {cause}"))
            elif cause is None and fault in self._standing:
                self._standing.remove(fault)
                alerts.append(service_alert(fault, "cleared", f"is no longer {fault}"))
        return alerts
