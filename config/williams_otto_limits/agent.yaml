# Maximize the profit within limits on unreacted A and on the waste G. Both are active at the optimum.
format: 1
model: model.yaml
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
  sample: 10s
steady_state:
  window: 10min
  timeout: 2h
