"""The jobs of the front door. Each takes what its command takes, and says its notes on stderr."""
