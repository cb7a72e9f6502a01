"""Readings and traces, as loggers, control systems and spreadsheets save them.

A file passes through `sources`, `cells` and `layout` to become a table; through `timecolumns`,
`roles`, `channels` and `meanings` to become readings; and through `times` and `merging` to join
the other files' readings in a `Series`.
"""

from leaklab.series.reader import read_series
from leaklab.series.record import Series

__all__ = ["Series", "read_series"]
