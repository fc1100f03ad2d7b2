# The model comes from `trimtab fit`. The readings are means over 24 h, so they settle in about two days.
format: 1
name: Activated sludge
model: model.yaml
minimize: cost
objective_unit: EUR/d
constraints:
  - NH4 <= 4
setpoints:
  air: {min: 140, max: 320, max_move: 30, unit: 1/d}         # KLa of tanks 3 and 4
  air_last: {min: 60, max: 240, max_move: 30, unit: 1/d}     # KLa of tank 5
  recycle: {min: 15, max: 90, max_move: 15, unit: 1000 m3/d}
measurements:
  cost: {noise: 3, unit: EUR/d}
  NH4: {noise: 0.05, unit: g/m3}
schedule: {when: continuous, sample: 45min}
steady_state: {window: 2d}
