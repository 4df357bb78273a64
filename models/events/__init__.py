"""This package finds a signal's events: the short segments that did the most damage."""
