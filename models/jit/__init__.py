"""This package compiles kernels with numba, caches them, and has the arithmetic that they share."""
