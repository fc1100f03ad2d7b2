# Spend as little on pumping as the levels allow. At the optimum h2 is on its lower limit.
format: 1
model: model.yaml
minimize: u1^2 + u2^2
objective_unit: V²
constraints:
  - 5 <= h1 <= 30
  - 5 <= h2 <= 30
  - 5 <= h3 <= 30

opcua:
  endpoint: opc.tcp://127.0.0.1:4840
  security: none                  # fine for the simulator; use certificates on a real network
mode: closed_loop                 # leave this out and the agent only recommends

setpoints:                        # max_move is the largest change in one move
  u1: {node: "nsu=urn:trimtab:plant;s=u1", max_move: 1}
  u2: {node: "nsu=urn:trimtab:plant;s=u2", max_move: 1}
measurements:
  h1: {node: "nsu=urn:trimtab:plant;s=h1", noise: 0.05}
  h2: {node: "nsu=urn:trimtab:plant;s=h2", noise: 0.05}
  h3: {node: "nsu=urn:trimtab:plant;s=h3", noise: 0.05}

schedule:
  sample: 5s                      # with no "every" or "cron", it moves as soon as it is steady
steady_state:
  window: 5min
  timeout: 1h
