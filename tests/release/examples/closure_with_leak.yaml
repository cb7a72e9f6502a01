# The test of closure.yaml, with a leak 300 m from N3, the first node of pipe P11.
wave_speed: 1000 # m/s
time_step: 0.01 # s
duration: 30 # s
demands: orifice
excitation:
  node: N8
  opening: [[0, 1], [1, 1], [1.5, 0]] # open for a second, then shut within half a second
sensors: [N8, N3]
faults:
  - {kind: leak, pipe: P11, position: 300, cda: 2.5e-4} # cda in m2
