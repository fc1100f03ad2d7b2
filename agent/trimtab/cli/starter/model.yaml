# What you believe about the plant. It need not be right: Trimtab corrects it from measurements.
# The equations below are placeholders that already run. Replace them with your own.
format: 1
name: My plant
time_unit: s                      # the time in der(x): s, min or h

inputs:                           # what the agent may move, with the engineering limits
  u: {min: 0, max: 10, initial: 2, unit: "%"}

parameters:                       # constants
  gain: 2.0
  tau: 60

states:                           # "initial" is a guess; min and max pick the physical root
  y: {initial: 1, min: 0}

define:                           # named expressions, in any order
  profit: 8 * y - u^2

equations:                        # one for each state: "der(x) = ..." or "a = b"
  - der(y) = (gain * u - y) / tau
