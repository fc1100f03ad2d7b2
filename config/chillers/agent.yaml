# Meet a measured demand for cooling with the least power.
format: 1
model: model.yaml
minimize: cost
constraints:
  - {name: cooling, expression: Q >= demand}
opcua: {endpoint: "opc.tcp://127.0.0.1:4840", security: none}
mode: closed_loop
setpoints:
  load[1..4]: {node: "nsu=urn:trimtab:plant;s=load[i]", max_move: 10}
measurements:
  kw[1..4]: {node: "nsu=urn:trimtab:plant;s=kw[i]", noise: 2}
  Q: {node: "nsu=urn:trimtab:plant;s=Q", noise: 8}
parameters:
  demand: {node: "nsu=urn:trimtab:plant;s=demand"}
baseline:
  load[1..4]: demand / 29     # without the agent, the chillers would share the demand equally
schedule: {sample: 20s, when: continuous}
steady_state: {window: 20min}
