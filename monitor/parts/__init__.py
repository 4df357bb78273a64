"""This package keeps a part's record: its plan, analysis, history, archive, events and forecast."""
