# What the simulator treats as reality, for rehearsals. Make it differ from the model in the ways
# that you fear the real plant does. It has the model's keys, and adds sensors and events.
format: 1
name: My plant, simulated
time_unit: s

inputs:                           # it starts at the steady state of the initial values
  u: {min: 0, max: 10, initial: 2, unit: "%"}
parameters:
  gain: 1.6
  tau: 60
states:
  y: {initial: 1, min: 0}
equations:
  - der(y) = (gain * u - y) / tau

sensors:                          # noise is the standard deviation of one sample
  y: {noise: 0.02}

# events:
#   - {at: 2h, set: {gain: 1.3}, note: fouling}
#   - {at: 3h, fault: frozen, tags: [y], for: 20min}
