"""How well `diagnose` works. `experiment.py` draws the cases, records them and scores them."""
