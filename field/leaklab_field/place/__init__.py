"""`leaklab place`: choose junctions for pressure sensors, and forecast how well they work.

Read `job` for the options, then `planner`, which runs the steps and holds the papers' criteria.
`problem` picks the candidate sites and the leak, `covariance` models signatures and errors, and
`expected_distance` holds the default criterion and the forecast. `result` presents the plan, and
`options` is the command line.
"""
