# A valve closure on data/raw/lin2019_a.inp. docs/transient.md explains every key.
wave_speed: 1000 # m/s
time_step: 0.01 # s
duration: 30 # s
demands: orifice
excitation:
  node: N8
  opening: [[0, 1], [1, 1], [1.5, 0]] # open for a second, then shut within half a second
sensors: [N8, N3]
