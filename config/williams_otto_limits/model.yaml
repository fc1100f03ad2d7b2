# A two-reaction approximation of the Williams-Otto reactor (Marchetti 2009, section 2.2).
# Its structure is wrong, so fitting its parameters does not find the plant's optimum.
# The prices are those of Krishnamoorthy and Skogestad (2020).
format: 1
name: Williams-Otto reactor with limits
time_unit: s
inputs:
  F_B: {min: 4, max: 7, initial: 6.9, unit: kg/s}
  T_R: {min: 70, max: 100, initial: 83, unit: degC}
parameters:
  F_A: 1.8275                     # feed of A, kg/s
  W: 2105                         # hold-up, kg
  eta1: 1.655e8                   # frequency factors; the thesis gives no nominal values
  eta2: 2.611e13
states:                           # mass fractions
  x_A: {initial: 0.1, min: 0}
  x_B: {initial: 0.4, min: 0}
  x_E: {initial: 0.3, min: 0}
  x_G: {initial: 0.1, min: 0}
  x_P: {initial: 0.1, min: 0}
define:
  F: F_A + F_B
  r1: eta1 * exp(-8077.6 / (T_R + 273.15)) * x_A * x_B^2         # A + 2 B -> P + E
  r2: eta2 * exp(-12438.5 / (T_R + 273.15)) * x_A * x_B * x_P    # A + B + P -> G
  profit: (1043.38 * x_P + 20.92 * x_E) * F - 79.23 * F_A - 118.34 * F_B
equations:
  - der(x_A) = (F_A - F * x_A) / W - r1 - r2
  - der(x_B) = (F_B - F * x_B) / W - 2 * r1 - r2
  - der(x_E) = -F * x_E / W + 2 * r1
  - der(x_G) = -F * x_G / W + 3 * r2
  - der(x_P) = -F * x_P / W + r1 - r2
units: {F_A: kg/s, F: kg/s, profit: $/s}
