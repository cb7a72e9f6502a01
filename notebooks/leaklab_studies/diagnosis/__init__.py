"""How well `diagnose` works."""
