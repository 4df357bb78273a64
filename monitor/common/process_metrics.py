"""This module has the Prometheus metrics that the service measures about itself as it runs.

The rest of /metrics is computed for each request.
"""

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector

REGISTRY = CollectorRegistry()
COMMIT_SECONDS = Histogram(
    "strainwatch_commit_seconds",
    "How long a commit took.",
    buckets=(0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5),
    registry=REGISTRY,
)
ProcessCollector(registry=REGISTRY)
