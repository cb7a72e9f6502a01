"""What notebooks/casillas2015.ipynb needs beside the method, `leaklab.sensors.signature`.

`parameters` checks the run's settings against the paper's. `searches` repeats the searches, and
`scoring` scores their placements. `verdicts` judges the paper's claims. `figures` and `summaries`
lay out the results.
"""
