# Case II of Jäschke and Skogestad (2012), for `trimtab design`: k1 is an unmeasured disturbance,
# and only the heat and c_B are measured.
format: 1
model: model.yaml
maximize: (F * c_C)^2 / (F_A * c_Ain)
constraints:
  - q <= 1e6
  - F <= 22

opcua:
  endpoint: opc.tcp://127.0.0.1:4840
  security: none                  # fine for the simulator; use certificates on a real network
mode: closed_loop                 # leave this out and the agent only recommends

setpoints:
  F_A: {node: "nsu=urn:trimtab:plant;s=F_A", max_move: 2}
  F_B: {node: "nsu=urn:trimtab:plant;s=F_B", max_move: 3}
measurements:
  q: {node: "nsu=urn:trimtab:plant;s=q", noise: 1800}
  c_B: {node: "nsu=urn:trimtab:plant;s=c_B", noise: 0.001}

schedule:
  sample: 30min
steady_state:
  window: 40h                     # the residence time is about a day
  timeout: 500h

design:
  disturbances:
    k1: {min: 0.3, max: 1.5}
