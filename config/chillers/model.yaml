# Four chillers share a building's cooling. Each draws the power that its vendor's curve gives.
format: 1
name: Chillers
time_unit: min
inputs:
  load[1..4]: {min: 30, max: 100, initial: 85, unit: "%"}
parameters:
  capacity[1..4]: [450, 450, 1000, 1000]                      # tons of refrigeration
  demand: 2320
  price: 0.15                     # $/kWh
tables:
  curve[1..4]: {file: curves.csv, x: load, y: "kw{i}"}
states:
  kw[1..4]: {initial: 300, unit: kW}
  Q: {initial: 2300, unit: RT}    # the cooling that reaches the building
define:
  cooling: sum(capacity[i] * load[i] / 100 for i in 1..4)
  cost: price * sum(kw[i] for i in 1..4)
equations:
  - der(kw[i]) = (curve[i](load[i]) - kw[i]) / 2 for i in 1..4
  - der(Q) = (delay(cooling, 8) - Q) / 5                      # the water takes 8 min to get there
units: {cost: $/h, demand: RT}
