# The simulated reactor. It starts as the model has it, and then its catalyst ages.
format: 1
name: Isothermal CSTR
time_unit: h
inputs:                           # the two feeds
  F_A: {min: 4, max: 12, initial: 5.0, unit: l/h}
  F_B: {min: 6, max: 18, initial: 9.0, unit: l/h}
parameters:
  k1: 1.5                         # A + B -> C, l/(mol h)
  k2: 0.014                       # 2 B -> D, l/(mol h)
  c_Ain: 2                        # feed concentrations, mol/l
  c_Bin: 1.5
  V: 500                          # volume, l
states:
  c_A: {initial: 0.1, min: 0, unit: mol/l}
  c_B: {initial: 0.3, min: 0, unit: mol/l}
  c_C: {initial: 0.6, min: 0, unit: mol/l}
define:
  F: F_A + F_B
  r1: k1 * c_A * c_B
  r2: k2 * c_B^2
  q: (7e4 * r1 + 1e5 * r2) * V    # heat of reaction
equations:
  - der(c_A) = (F_A * c_Ain - F * c_A) / V - r1
  - der(c_B) = (F_B * c_Bin - F * c_B) / V - r1 - 2 * r2
  - der(c_C) = -F * c_C / V + r1
units: {F: l/h, q: J/h}
sensors:                          # standard deviation of one sample
  q: {noise: 1800}
  c_B: {noise: 0.001}
events:
  - {at: 300h, over: 100h, set: {k1: 0.75}, note: k1 starts to fall to 0.75}
  - {at: 600h, over: 100h, set: {k1: 0.3}, note: k1 starts to fall to 0.3}
