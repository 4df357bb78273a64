"""This package sends committed alerts from the outbox to their targets."""
