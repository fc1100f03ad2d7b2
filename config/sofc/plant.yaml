# The simulated stack. Its four cathode parameters differ from the model's.
format: 1
extends: model.yaml
parameters:
  E_act: 153260.5                 # cathode activation, J/mol
  k_0: 4.103e11                   # 1/(ohm m2)
  E_diss: 2.473e-19               # oxygen dissociation, J a molecule
  R_0: 9.2252e-14                 # ohm m2
define:                           # the floors keep a starved stack computable: its voltage collapses
  H2_out: max(n_H2 - burnt, 1e-8)
  O2_out: max(n_O2 - burnt / 2, 1e-8)
  loss_anode: -R * T_K / (2 * F) * log(max(0.85 - utilization, 1e-4))
  loss_cathode: -R * T_K / (2 * F) * log(max(1 - utilization / air_ratio, 1e-4))
sensors:                          # standard deviation of one sample
  T: {noise: 0.05}
  U_cell: {noise: 0.0002}
events:
  - {at: 60min, set: {demand: 0.2}, note: the demand falls to 0.2 W/cm2}
  - {at: 120min, set: {demand: 0.4}, note: the demand returns to 0.4 W/cm2}
