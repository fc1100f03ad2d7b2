# Region-based control with no optimizer above it (Jäschke and Skogestad 2012, case II). As the
# unmeasured k1 falls, the active limit passes from the heat, through both, to the flow.
format: 1
model: ../cstr/model.yaml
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
  sample: 1h
steady_state:
  window: 40h                     # the residence time is about a day
  timeout: 500h

design:
  disturbances:
    k1: {min: 0.3, max: 1.5}

method: {name: none}
control:
  name: regions
  variables: gradient             # or linear, or invariant
