# The simulated reactor. It starts as the model has it, and then its catalyst ages.
format: 1
extends: ../cstr/model.yaml
sensors:                          # standard deviation of one sample
  q: {noise: 1800}
  c_B: {noise: 0.001}
events:
  - {at: 300h, over: 100h, set: {k1: 0.75}, note: k1 starts to fall to 0.75}
  - {at: 600h, over: 100h, set: {k1: 0.3}, note: k1 starts to fall to 0.3}
