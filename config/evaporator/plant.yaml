# The simulated evaporator is fouled, its heater gains less from circulation than the model says,
# its liquor boils hotter, and its composition loop reads an analyser that is 2 min late.
format: 1
extends: model.yaml
parameters:
  UA2: 6.3
tables:
  heater:                         # kW/K, by the flow through it
    x: [5, 10, 20, 35, 50, 80, 120, 240]
    y: [1.1, 1.91, 3.33, 5.21, 6.93, 10.1, 13.96, 24.3]
define:
  F3: I3 + 0.5 * (X2sp - delay(X2, 2))
  T2: 0.5616 * P2 + 0.33 * X2 + 48.43
  Q100: heater(F1 + F3) * (T100 - T2)
equations:
  - der(I3) = 0.5 / 20 * (X2sp - delay(X2, 2))
sensors:                          # standard deviation of one sample
  X2: {noise: 0.1}
  P2: {noise: 0.3}
  F2: {noise: 0.01}
  F3: {noise: 0.2}
  F100: {noise: 0.05}
events:
  - {at: 60h, over: 30min, set: {X1: 5.2}, note: the feed gets richer}
