# The reactor of williams_otto_limits, with a feed of A that wanders and is not measured.
format: 1
extends: ../williams_otto_limits/plant.yaml
name: Williams-Otto reactor with a wandering feed
events:
  - {at: 0s, wander: {F_A: {sigma: 0.12, time: 5h}}}
