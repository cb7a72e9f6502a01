"""The jobs for a user's own files, built on the library `leaklab`, which forwards their names.

`place`, `locate`, `monitor`, `partition`, `simulate` and `diagnose` each hold one job whole. In
each, start with `job.py`, the function that users call. `result.py` holds what it returns and how
that is shown, `options.py` its command line, and the other files its method.

They share `records`, which reads loggers' files; `estimation`, the model's response to a leak and
to its own errors; and `pages`, which writes the reports. `benchmark` simulates readings with known
leaks, and `cli` is the `leaklab` command.
"""
