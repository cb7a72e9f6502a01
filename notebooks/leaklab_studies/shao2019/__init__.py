"""What the notebook on Shao et al. 2019 needs beside the method, which is `leaklab.districts`.

Read `experiment` first: it runs the genetic algorithms and their rivals. `tables`, `figures` and
`verdicts` present and judge the runs, and `public` compares fixed boundaries with moving ones.
"""
