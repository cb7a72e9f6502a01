"""What notebooks/soldevila2018.ipynb needs beside the method, `leaklab.sensors.bayes`.

`experiment` simulates a network's data and runs the searches on them. `signature_locator` tries the
method of Casillas et al. on the same data. `verdicts` judges the paper's claims. `figures` and
`tables` lay out the results.
"""
