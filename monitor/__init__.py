"""This package is the monitoring service and the command line. None of it is a public API."""
