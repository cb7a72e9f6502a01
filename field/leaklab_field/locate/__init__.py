"""`leaklab locate`: detect a leak and rank its possible places, by Bayesian model comparison.

Read `job` for the options, then `locator`, which runs the steps and holds the posterior. In order,
`windows` cuts the readings, `boundary_conditions` adjusts the model to them, `validation` drops
faulty instruments, `matching` gives the residuals and `covariance` models their errors.
`result` presents the answer, and `options` is the command line.
"""
