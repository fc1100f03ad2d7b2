# The model comes from `trimtab fit`. The limits on P and G are Downs and Vogel's; the plant shuts down at 3000 kPa.
format: 1
name: Tennessee Eastman
model: model.yaml
minimize: cost
objective_unit: $/h
constraints:
  - P <= 2895
  - 48.8 <= G <= 58.8
  - purge_valve <= 95
setpoints:
  pressure: {min: 2650, max: 2800, max_move: 30}
  level: {min: 65, max: 80, max_move: 3}
  temperature: {min: 119, max: 126, max_move: 1.4}
  yA: {min: 52, max: 68, max_move: 3}
  yAC: {min: 48, max: 61, max_move: 2.5}
  recycle: {min: 1, max: 30, max_move: 6}
  steam: {min: 1, max: 55, max_move: 11}
measurements:
  cost: {}
  P: {}
  G: {noise: 0.5, every: 15min, delay: 15min}
  purge_valve: {}
schedule: {when: continuous, sample: 12min}
steady_state: {window: 15h}
