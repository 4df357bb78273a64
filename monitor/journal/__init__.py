"""This package has the journal, which makes samples durable before they are counted and saved.

Each commit appends one record, with an `Entry` for each channel that has got something. A record is
deleted once all its channels have been saved.
"""
