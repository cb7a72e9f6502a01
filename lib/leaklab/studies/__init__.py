"""For each notebook, what only it needs: its experiments, figures and rules of verdict."""
