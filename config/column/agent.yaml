# Make as much distillate as its purity allows, with as little steam as pays.
format: 1
model: model.yaml
maximize: profit
constraints:
  - {name: distillate purity, expression: "x[N] >= 0.98"}
  - {name: bottoms purity, expression: "x[1] <= 0.03"}
opcua: {endpoint: "opc.tcp://127.0.0.1:4840", security: none}
mode: closed_loop
setpoints:
  V: {node: "nsu=urn:trimtab:plant;s=V", max_move: 0.3}
  D: {node: "nsu=urn:trimtab:plant;s=D", max_move: 0.01}
measurements:
  x[1]: {node: "nsu=urn:trimtab:plant;s=x[1]", noise: 0.0003}
  x[N]: {node: "nsu=urn:trimtab:plant;s=x[41]", noise: 0.0003, delay: 6min}
schedule: {sample: 3min}
steady_state: {window: 3h}
