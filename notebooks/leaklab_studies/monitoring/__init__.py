"""How well `monitor` works on simulated records: `experiment` scores it, and `figures` draws."""
