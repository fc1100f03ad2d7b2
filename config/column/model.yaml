# Skogestad's column A, with constant hold-ups. Stage 1 is the reboiler and stage N the condenser.
# x and y are the light component's mole fractions in the liquid and the vapour.
format: 1
name: Distillation column A
time_unit: min
inputs:
  V: {min: 2.4, max: 4.4, initial: 4.0, unit: kmol/min}       # boil-up
  D: {min: 0.46, max: 0.54, initial: 0.49, unit: kmol/min}    # distillate
parameters:
  N: 41                           # stages
  NF: 21                          # the feed stage
  alpha: 1.5                      # relative volatility
  M: 0.5                          # hold-up of a stage, kmol
  F: 1                            # liquid feed, kmol/min
  zF: 0.5                         # its composition
states:
  x[1..N]: {initial: 0.5, min: 0, max: 1}
define:
  B: F - D                        # bottoms
  L[i]: V - D + if(i <= NF, F, 0) for i in 2..N               # the liquid that leaves stage i
  y[i]: alpha * x[i] / (1 + (alpha - 1) * x[i]) for i in 1..N-1
  net[i]: V * y[i] - L[i+1] * x[i+1] for i in 1..N-1          # light component, up from stage i
  profit: 60 * (20 * D + 10 * B - 10 * F - 0.5 * V)           # the prices are made up
equations:
  - der(x[1]) = (-net[1] - B * x[1]) / M
  - der(x[i]) = (net[i-1] - net[i] + if(i == NF, F * zF, 0)) / M for i in 2..N-1
  - der(x[N]) = (net[N-1] - D * x[N]) / M
units: {profit: $/h}
