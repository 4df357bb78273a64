"""The fault test. docs/reliability.md describes it."""
