"""This package makes the report: one HTML file with all that is known of a recording or a part.

`file_report` and `channel_report` gather the data, `page` packs them into the file, and
static/report.js lays them out in the browser, with the dashboard's charts.
"""
