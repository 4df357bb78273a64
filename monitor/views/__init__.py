"""This package prepares what the dashboard, the reports and the query routes show of a part.

Start at `part_view.PartView`, which reads a part from the database. static/ holds the dashboard's
page, styles and JavaScript; start there at main.js.
"""
