"""This package runs a simulated vehicle, the service and the embedded broker as a demo."""
