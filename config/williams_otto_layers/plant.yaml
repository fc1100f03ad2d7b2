# The reactor of williams_otto. Its feed of A wanders, and no sensor shows it.
format: 1
extends: ../williams_otto/plant.yaml
inputs:
  F_B: {initial: 4.0}
  T_R: {initial: 80}
sensors:                          # standard deviation of one sample
  x_A: {noise: 0.0005}
  x_B: {noise: 0.0005}
  x_E: {noise: 0.0005}
  x_G: {noise: 0.0005}
  x_P: {noise: 0.0005}
events:
  - {at: 0s, wander: {F_A: {sigma: 0.2, time: 6h}}}
