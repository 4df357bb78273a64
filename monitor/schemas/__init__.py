"""This package defines the JSON objects that the API, the webhooks and `--json` share.

Their class names and fields are public. Their docstrings and descriptions appear in the API's
documentation.
"""
