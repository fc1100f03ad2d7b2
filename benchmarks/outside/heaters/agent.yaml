# The model comes from `trimtab fit`. The sensors lag by about 160 s, and read in steps of 0.32 degC.
format: 1
name: Two heaters
model: model.yaml
maximize: 15 * sqrt(T1 - 15) + 10 * sqrt(T2 - 15) - 0.32 * (2 * Q1 + Q2)    # warmth less power
constraints:
  - T1 <= 50
setpoints:
  Q1: {min: 5, max: 80, max_move: 15, unit: "%"}
  Q2: {min: 5, max: 100, max_move: 20, unit: "%"}
measurements:
  T1: {noise: 0.1, unit: degC}
  T2: {noise: 0.1, unit: degC}
schedule: {when: continuous, sample: 8s}
steady_state: {window: 8min}
