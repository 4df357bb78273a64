"""The dashboard: its files, and the data that they draw. Its routes are internal."""
