# Meet the power demand at the best efficiency. Power and efficiency are computed from the
# measured cell voltage, through the model's definitions.
format: 1
model: model.yaml
maximize: efficiency
constraints:
  - power_density == demand
  - 730 <= T <= 800
  - U_cell >= 0.7                 # these two protect the anode from oxidation
  - utilization <= 0.7
  - 3 <= air_ratio <= 7

opcua:
  endpoint: opc.tcp://127.0.0.1:4840
  security: none                  # fine for the simulator; use certificates on a real network
mode: closed_loop                 # leave this out and the agent only recommends

setpoints:
  n_H2: {node: "nsu=urn:trimtab:plant;s=n_H2", max_move: 1e-3}
  n_O2: {node: "nsu=urn:trimtab:plant;s=n_O2", max_move: 2e-3}
  I: {node: "nsu=urn:trimtab:plant;s=I", max_move: 15}
measurements:
  T: {node: "nsu=urn:trimtab:plant;s=T", noise: 0.05}
  U_cell: {node: "nsu=urn:trimtab:plant;s=U_cell", noise: 0.0002}
parameters:
  demand: {node: "nsu=urn:trimtab:plant;s=demand"}    # read at every sample

schedule:
  sample: 2s
steady_state:
  window: 2min
  timeout: 30min
