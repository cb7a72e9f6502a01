"""`leaklab monitor`: find leaks in a long record, by change-point detection on a model's residuals.

Read `job` first. The readings then pass through these files, in this order:

- `record` makes hourly means and finds the metered zones; `validation` drops wrong readings.
- `estimator` calibrates the model and gives each day's residuals, with the signatures of `causes`.
- `detector` takes the days one by one, and raises the alarms. It calls `search`, which improves a
  `changepoints` model. That model is fitted in `regression`, with the covariances of `noise`.
- `findings` turns the changes into tables, and `result` prints, draws and saves those.

The priors and thresholds are tuning values. Where no reason is known, a comment says what one does.
"""
