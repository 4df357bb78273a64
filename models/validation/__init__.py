"""This package recomputes the papers' tables and the check values. Start at `tables`."""
