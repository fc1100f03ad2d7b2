# The forced-circulation evaporator of Newell and Lee, with its level and composition loops closed.
format: 1
name: Newell-Lee evaporator
time_unit: min
inputs:
  F1: {min: 6, max: 12, initial: 8, unit: kg/min}             # feed
  X2sp: {min: 35.5, max: 40, initial: 36.3, unit: "%"}        # the composition loop's setpoint
  P100: {min: 250, max: 400, initial: 300, unit: kPa}         # steam
  F200: {min: 80, max: 400, initial: 208, unit: kg/min}       # cooling water
parameters:
  X1: 5                           # the feed's composition, %
  T1: 40                          # its temperature, degC
  T200: 25                        # that of the cooling water
  UA1: 0.16                       # heater, kW/K for each kg/min through it
  UA2: 6.84                       # condenser, kW/K
states:
  L2: {initial: 1, unit: m}       # separator level
  X2: {initial: 35, min: 0, unit: "%"}
  P2: {initial: 50, min: 0, unit: kPa}
  I2: 1.3                         # the two PI loops' integrals
  I3: 30
define:
  F2: I2 + 5.6 * (L2 - 1)         # product, which holds the level
  F3: I3 + 0.5 * (X2sp - X2)      # circulation, which holds the composition
  T2: 0.5616 * P2 + 0.3126 * X2 + 48.43
  T3: 0.507 * P2 + 55
  T100: 0.1538 * P100 + 90
  Q100: UA1 * (F1 + F3) * (T100 - T2)
  F100: Q100 / 36.6               # steam
  F4: (Q100 - 0.07 * F1 * (T2 - T1)) / 38.5                   # vapour
  F5: 0.14 * UA2 * F200 * (T3 - T200) / (0.14 * F200 + UA2) / 38.5    # condensate
  profit: 4800 * F2 - 600 * F100 - 0.6 * F200 - 1.009 * (F2 + F3) - 0.2 * F1
equations:
  - der(L2) = (F1 - F4 - F2) / 20
  - der(X2) = (F1 * X1 - F2 * X2) / 20
  - der(P2) = (F4 - F5) / 4
  - der(I2) = 5.6 / 8.84 * (L2 - 1)
  - der(I3) = 0.5 / 20 * (X2sp - X2)
units: {profit: $/h, F2: kg/min, F3: kg/min, F100: kg/min}
