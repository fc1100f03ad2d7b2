# A plant that never stands still. The agent learns from every sample, moves several times a window,
# and finds out by itself how far to stay from the two limits.
format: 1
model: ../williams_otto_limits/model.yaml
maximize: profit
constraints:
  - x_A <= 0.12
  - x_G <= 0.08

opcua:
  endpoint: opc.tcp://127.0.0.1:4840
  security: none                  # fine for the simulator; use certificates on a real network
mode: closed_loop                 # leave this out and the agent only recommends

setpoints:
  F_B: {node: "nsu=urn:trimtab:plant;s=F_B", max_move: 0.75}
  T_R: {node: "nsu=urn:trimtab:plant;s=T_R", max_move: 7.5}
measurements:
  profit: {node: "nsu=urn:trimtab:plant;s=profit", noise: 0.5}
  x_A: {node: "nsu=urn:trimtab:plant;s=x_A", noise: 0.0005}
  x_G: {node: "nsu=urn:trimtab:plant;s=x_G", noise: 0.0005}

schedule:
  when: continuous
  sample: 10s
steady_state:
  window: 10min                   # no setpoint moves by more than its max_move in this time
