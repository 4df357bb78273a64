"""This package has the small helpers and types that the other packages of the monitor share."""
