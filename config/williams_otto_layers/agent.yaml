# Both layers, on a wrong model and a feed that wanders unmeasured. The fast layer follows the feed
# from the compositions, and `auto` moves its setpoints to make up for the model's error.
format: 1
model: ../williams_otto/model.yaml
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
  x_A: {node: "nsu=urn:trimtab:plant;s=x_A", noise: 0.0005}
  x_B: {node: "nsu=urn:trimtab:plant;s=x_B", noise: 0.0005}
  x_E: {node: "nsu=urn:trimtab:plant;s=x_E", noise: 0.0005}
  x_G: {node: "nsu=urn:trimtab:plant;s=x_G", noise: 0.0005}
  x_P: {node: "nsu=urn:trimtab:plant;s=x_P", noise: 0.0005}

schedule:
  sample: 30s
steady_state:
  window: 10min
  timeout: 2h
  detector:                       # this plant never stands still, so say what is still enough
    name: tolerance
    band: {profit: 5, x_A: 0.004, x_B: 0.01, x_E: 0.004, x_G: 0.004, x_P: 0.002}

design:
  disturbances:
    F_A: {min: 1.3, max: 2.4}
method: {name: auto}
control: {name: regions}
