"""Readings and traces as people save them, read into SI units on one clock.

Start with `reader` (`read_series`) and `series` (its result). A file then passes through:

- `files`, `layout`: unpack it, split it into cells, and find the table among its rows.
- `timecolumns`, `roles`, `flags`: tell its times, sensors' names, units, flags and values apart.
- `headers`, `meanings`: decide what each channel measures, at which node or link, in which unit.
- `numbers`, `timestamps`, `timeaxis`: parse the values and times, and put them on one clock.

They share `columns`, `options` and `vocabulary`, which is imported as `v`. `lookups` reads tables
that have no time. A channel is the readings of one quantity by one sensor, a gap is a missing
value, a stamp is a date with its time of day, and a tag is a control system's name for a sensor.
"""
