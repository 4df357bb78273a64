"""This package turns raw readings into usable samples, and detects sensor faults.

Each module is one step. `pipeline.gauge` runs the steps in order.
"""
