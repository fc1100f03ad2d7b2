# The simulated reactor has three reactions, and an intermediate C that the model lacks.
# Its feed of A wanders, and no sensor shows it.
format: 1
name: Williams-Otto reactor
time_unit: s
inputs:
  F_B: {min: 3, max: 6, initial: 4.0, unit: kg/s}
  T_R: {min: 70, max: 100, initial: 80, unit: degC}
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
  profit: (1143.38 * x_P + 25.92 * x_E) * F - 76.23 * F_A - 114.34 * F_B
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
  x_B: {noise: 0.0005}
  x_E: {noise: 0.0005}
  x_G: {noise: 0.0005}
  x_P: {noise: 0.0005}
events:
  - {at: 0s, wander: {F_A: {sigma: 0.2, time: 6h}}}
