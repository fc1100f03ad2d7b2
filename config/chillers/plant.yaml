# The simulated chillers have worn unequally, one has lost capacity, and the pipe is longer.
format: 1
extends: model.yaml
parameters:
  capacity[3]: 960
  wear[1..4]: [1, 1.1, 0.97, 1.06]
equations:
  - der(kw[i]) = (wear[i] * curve[i](load[i]) - kw[i]) / 2 for i in 1..4
  - der(Q) = (delay(cooling, 9) - Q) / 5
sensors:                          # standard deviation of one sample
  kw[1..4]: {noise: 2}
  Q: {noise: 8}
events:
  - {at: 6h, over: 1h, set: {demand: 2030}, note: evening}
  - {at: 11h, over: 1h, set: {demand: 1600}, note: night}
