"""This package finds reversals, counts rainflow cycles, and bins the cycles for display."""
