"""This package turns several gauges into a stress tensor, and finds its principal values."""
