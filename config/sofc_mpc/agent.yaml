# The fuel cell again, with an MPC beneath constraint adaptation (Marchetti 2009, section 3.3).
# The limits now hold while the stack follows a step in demand, and not only once it has settled.
format: 1
model: ../sofc/model.yaml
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

method: {name: constraint_adaptation}
control:
  name: mpc
  # weights: {equalities: 100}    # meets the demand sooner, and wastes some fuel on the way
