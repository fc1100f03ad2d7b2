# The simulated rig. It matches the model until valve V32 partly closes, which no sensor reports.
format: 1
name: Three tanks
time_unit: s
inputs:                           # pump voltages
  u1: {min: 0, max: 8, initial: 6.0, unit: V}
  u2: {min: 0, max: 8, initial: 6.2, unit: V}
parameters:
  A: 154                          # cross-section of a tank, cm2
  w1: 13.22                       # pump flows, cm3/s per V
  w2: 14.96
  a1: 0.1203                      # outlet valves
  a2: 0.0613
  a3: 0.1141
  a12: 0.0381                     # valve V12, between tanks 1 and 2
  a32: 0.0285                     # valve V32, between tanks 3 and 2
states:                           # levels
  h1: {initial: 13, min: 0, unit: cm}
  h2: {initial: 8, min: 0, unit: cm}
  h3: {initial: 19, min: 0, unit: cm}
define:
  # x / (x^2 + 1e-6)^0.25 is a square root that keeps its sign and is smooth through zero.
  q1: a1 * h1 / (h1^2 + 1e-6)^0.25
  q2: a2 * h2 / (h2^2 + 1e-6)^0.25
  q3: a3 * h3 / (h3^2 + 1e-6)^0.25
  q12: a12 * (h1 - h2) / ((h1 - h2)^2 + 1e-6)^0.25
  q32: a32 * (h3 - h2) / ((h3 - h2)^2 + 1e-6)^0.25
equations:
  - der(h1) = w1 * u1 / A - q1 - q12
  - der(h2) = q12 + q32 - q2
  - der(h3) = w2 * u2 / A - q3 - q32
sensors:                          # standard deviation of one sample
  h1: {noise: 0.05}
  h2: {noise: 0.05}
  h3: {noise: 0.05}
events:
  - {at: 150min, set: {a32: 0.015}, note: valve V32 partly closes}
