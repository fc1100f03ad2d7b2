# The simulated reactor has three reactions, and an intermediate C that the model lacks.
format: 1
extends: model.yaml
parameters: {eta1: null, eta2: null}
states:
  x_C: {initial: 0.02, min: 0}
define:
  r1: 1.6599e6 * exp(-6666.7 / (T_R + 273.15)) * x_A * x_B    # A + B -> C
  r2: 7.2117e8 * exp(-8333.3 / (T_R + 273.15)) * x_B * x_C    # B + C -> P + E
  r3: 2.6745e12 * exp(-11111 / (T_R + 273.15)) * x_C * x_P    # C + P -> G
equations:
  - der(x_A) = (F_A - F * x_A) / W - r1
  - der(x_B) = (F_B - F * x_B) / W - r1 - r2
  - der(x_C) = -F * x_C / W + 2 * r1 - 2 * r2 - r3
  - der(x_E) = -F * x_E / W + 2 * r2
  - der(x_G) = -F * x_G / W + 1.5 * r3
  - der(x_P) = -F * x_P / W + r2 - 0.5 * r3
sensors:                          # standard deviation of one sample
  profit: {noise: 0.5}
  x_A: {noise: 0.0005}
  x_G: {noise: 0.0005}
