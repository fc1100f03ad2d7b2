# The simulated column. Its trays do 93% of what an equilibrium stage would, and the distillate
# reaches its analyser late.
format: 1
extends: model.yaml
parameters:
  efficiency: 0.93
define:
  ideal[i]: alpha * x[i] / (1 + (alpha - 1) * x[i]) for i in 1..N-1
  y[i]: x[i] + efficiency * (ideal[i] - x[i]) for i in 1..N-1
sensors:                          # standard deviation of one sample
  x[1]: {noise: 0.0003}
  x[N]: {noise: 0.0003, delay: 6min}
events:
  - {at: 100h, over: 1h, set: {zF: 0.51}, note: the feed gets richer}
