# The simulated rig. It matches the model until valve V32 partly closes, which no sensor reports.
format: 1
extends: model.yaml
sensors:                          # standard deviation of one sample
  h1: {noise: 0.05}
  h2: {noise: 0.05}
  h3: {noise: 0.05}
events:
  - {at: 150min, set: {a32: 0.015}, note: valve V32 partly closes}
