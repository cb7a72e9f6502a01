"""How well `monitor` works, on records that are simulated here."""
