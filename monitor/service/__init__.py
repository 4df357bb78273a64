"""This package is the running service: its start-up, its subscriber and its commit loop."""
