# The simulated stack. Its four cathode parameters differ from the model's.
format: 1
name: Solid oxide fuel cell
time_unit: s
inputs:
  # Hydrogen is 97% of the fuel, and oxygen 21% of the air. 30 A is the limit of 0.6 A/cm2.
  n_H2: {min: 4.85e-4, max: 2.5e-3, initial: 1.843e-3, unit: mol/s}
  n_O2: {min: 7e-4, max: 5e-3, initial: 2.94e-3, unit: mol/s}
  I: {min: 8, max: 30, initial: 26, unit: A}
parameters:
  demand: 0.4
  E_act: 153260.5                 # cathode activation, J/mol
  k_0: 4.103e11                   # 1/(ohm m2)
  E_diss: 2.473e-19               # oxygen dissociation, J a molecule
  R_0: 9.2252e-14                 # ohm m2
  thickness: 20e-6                # of the electrolyte, m; fitted to the thesis's optima
  blower: 3.5e5                   # W per (mol O2/s)^2; fitted likewise
  N: 5                            # cells
  area: 50                        # of a cell, cm2
  heat_capacity: 233              # of the stack, J/K
states:
  T: {initial: 780, min: 500, max: 1200, unit: degC}
define:
  F: 96485.33
  R: 8.314462
  T_K: T + 273.15
  i: 1e4 * I / area               # A/m2
  burnt: I * N / (2 * F)          # mol H2/s
  utilization: burnt / n_H2
  air_ratio: 2 * n_O2 / n_H2
  n_H2O: n_H2 * 3 / 97
  n_N2: n_O2 * 79 / 21
  # The floors keep a starved stack computable: its voltage collapses.
  H2_out: max(n_H2 - burnt, 1e-8)
  O2_out: max(n_O2 - burnt / 2, 1e-8)
  loss_anode: -R * T_K / (2 * F) * log(max(0.85 - utilization, 1e-4))
  loss_cathode: -R * T_K / (2 * F) * log(max(1 - utilization / air_ratio, 1e-4))
  # The reversible voltage is taken at the outlet composition.
  quotient: H2_out / (n_H2O + burnt) * sqrt(O2_out / (O2_out + n_N2))
  U_Nernst: (192590 - 55.6 * (T_K - 1000) + R * T_K * log(quotient)) / (2 * F)
  i_0: 2 * R * T_K / F * k_0 * exp(-E_act / (R * T_K))
  loss_activation: R * T_K / F * asinh(i / (2 * i_0))
  loss_ohmic: i * thickness / (1.63e4 * exp(-7.622e4 / (R * T_K)))
  loss_dissociation: R_0 / sqrt(0.21) * exp(E_diss / (1.380649e-23 * T_K)) * i
  U_cell: U_Nernst - loss_activation - loss_ohmic - loss_dissociation - loss_anode - loss_cathode
  power: U_cell * N * I
  power_density: power / (N * area)
  efficiency: (power - blower * n_O2^2) / (242000 * n_H2)
  # The gases enter at 750 degC, and the stack radiates to a furnace at 780 degC.
  gas_heating: (30.3 * H2_out + 41.7 * (n_H2O + burnt) + 35.0 * O2_out + 32.9 * n_N2) * (T - 750)
  radiation: 4.69e-2 * 0.667 * 5.670374e-8 * (T_K^4 - 1053.15^4)
equations:
  - der(T) = (248000 * burnt - gas_heating - power - radiation) / heat_capacity
units: {demand: W/cm2, power_density: W/cm2, power: W, U_cell: V}
sensors:                          # standard deviation of one sample
  T: {noise: 0.05}
  U_cell: {noise: 0.0002}
events:
  - {at: 20min, set: {demand: 0.2}, note: the demand falls to 0.2 W/cm2}
  - {at: 40min, set: {demand: 0.4}, note: the demand returns to 0.4 W/cm2}
