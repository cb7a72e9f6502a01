"""What all jobs show and save. Read `result.py` first: it holds the base of every job's result.

`files` writes the tables, `gis` the GeoJSON, and `webpage` the report, whose map is `webmap.js`.
`time_plot` draws heads or flows against time.
"""
