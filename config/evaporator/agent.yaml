# Make the most of the evaporator, within its pressure and its circulation pump.
format: 1
model: model.yaml
maximize: profit
constraints:
  - 0 <= F3 <= 100
  - 40 <= P2 <= 80
opcua: {endpoint: "opc.tcp://127.0.0.1:4840", security: none}
mode: closed_loop
setpoints:
  F1: {node: "nsu=urn:trimtab:plant;s=F1", max_move: 1}
  X2sp: {node: "nsu=urn:trimtab:plant;s=X2sp", max_move: 0.5}
  P100: {node: "nsu=urn:trimtab:plant;s=P100", max_move: 40}
  F200: {node: "nsu=urn:trimtab:plant;s=F200", max_move: 30}
measurements:
  X2: {node: "nsu=urn:trimtab:plant;s=X2", noise: 0.1}
  P2: {node: "nsu=urn:trimtab:plant;s=P2", noise: 0.3}
  F2: {node: "nsu=urn:trimtab:plant;s=F2", noise: 0.01}
  F3: {node: "nsu=urn:trimtab:plant;s=F3", noise: 0.2}
  F100: {node: "nsu=urn:trimtab:plant;s=F100", noise: 0.05}
schedule: {sample: 1min}
steady_state: {window: 2h}
