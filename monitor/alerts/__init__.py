"""This package raises alerts, delivers them, and publishes the retained status topics."""
