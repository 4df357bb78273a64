"""This package holds the helpers that the tests and the benchmarks share."""
