# The simulated reactor. Its main reaction is half as fast as the model believes.
format: 1
extends: model.yaml
parameters:
  k1: 0.75                        # A + B -> C, l/(mol h)
sensors:                          # standard deviation of one sample
  q: {noise: 1800}
  c_C: {noise: 0.001}
