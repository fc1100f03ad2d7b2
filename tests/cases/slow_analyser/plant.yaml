format: 1
name: Dryer, simulated
time_unit: min
inputs:
  feed: {min: 100, max: 400, initial: 150, unit: kg/h}
  T_air: {min: 60, max: 140, initial: 90, unit: degC}
parameters: {holdup: 20, moisture_in: 30}
states:
  moisture: {initial: 5, min: 0, unit: "%"}
equations:
  - der(moisture) = feed / 60 / holdup * (moisture_in - moisture) - 0.045 * (T_air - 40)^0.6 * moisture
sensors:
  moisture: {noise: 0.05, every: 30min}
