"""This package runs the embedded broker, which is nats-server in a child process."""
