# The reactor of williams_otto_limits, with a feed of A that wanders and is not measured.
# The prices are those of Krishnamoorthy and Skogestad (2020).
format: 1
name: Williams-Otto reactor with a wandering feed
time_unit: s
inputs:
  F_B: {min: 4, max: 7, initial: 6.9, unit: kg/s}
  T_R: {min: 70, max: 100, initial: 83, unit: degC}
parameters:
  F_A: 1.8275                     # feed of A, kg/s
  W: 2105                         # hold-up, kg
states:                           # mass fractions
  x_A: {initial: 0.1, min: 0}
  x_B: {initial: 0.4, min: 0}
  x_C: {initial: 0.02, min: 0}
  x_E: {initial: 0.3, min: 0}
  x_G: {initial: 0.1, min: 0}
  x_P: {initial: 0.1, min: 0}
define:
  F: F_A + F_B
  r1: 1.6599e6 * exp(-6666.7 / (T_R + 273.15)) * x_A * x_B    # A + B -> C
  r2: 7.2117e8 * exp(-8333.3 / (T_R + 273.15)) * x_B * x_C    # B + C -> P + E
  r3: 2.6745e12 * exp(-11111 / (T_R + 273.15)) * x_C * x_P    # C + P -> G
  profit: (1043.38 * x_P + 20.92 * x_E) * F - 79.23 * F_A - 118.34 * F_B
equations:
  - der(x_A) = (F_A - F * x_A) / W - r1
  - der(x_B) = (F_B - F * x_B) / W - r1 - r2
  - der(x_C) = -F * x_C / W + 2 * r1 - 2 * r2 - r3
  - der(x_E) = -F * x_E / W + 2 * r2
  - der(x_G) = -F * x_G / W + 1.5 * r3
  - der(x_P) = -F * x_P / W + r2 - 0.5 * r3
units: {F_A: kg/s, F: kg/s, profit: $/s}
sensors:                          # standard deviation of one sample
  profit: {noise: 0.5}
  x_A: {noise: 0.0005}
  x_G: {noise: 0.0005}
events:
  - {at: 0s, wander: {F_A: {sigma: 0.12, time: 5h}}}
