# Maximize the profit. The optimum is inside the box, so only gradients can lead to it.
format: 1
model: model.yaml
maximize: profit

opcua:
  endpoint: opc.tcp://127.0.0.1:4840
  security: none                  # fine for the simulator; use certificates on a real network
mode: closed_loop                 # leave this out and the agent only recommends

setpoints:
  F_B: {node: "nsu=urn:trimtab:plant;s=F_B", max_move: 0.75}
  T_R: {node: "nsu=urn:trimtab:plant;s=T_R", max_move: 7.5}
measurements:
  profit: {node: "nsu=urn:trimtab:plant;s=profit", noise: 0.5}

schedule:
  sample: 10s
steady_state:
  window: 10min
  timeout: 2h
