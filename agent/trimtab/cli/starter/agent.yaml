# What to optimize, and where the tags are. Check it with: trimtab check agent.yaml
format: 1
model: model.yaml                 # with no model, leave this out and give each setpoint min and max
maximize: profit                  # or minimize
constraints:                      # <=, >=, == and chains such as 5 <= y <= 12
  - y <= 12

opcua:
  endpoint: opc.tcp://127.0.0.1:4840
  security: none                  # for a real network: trimtab certificate --help
mode: advisory                    # only recommends; closed_loop writes the setpoints

setpoints:                        # find the node ids with: trimtab browse URL
  u: {node: "nsu=urn:trimtab:plant;s=u", max_move: 2}
measurements:                     # leave noise out and it is estimated
  y: {node: "nsu=urn:trimtab:plant;s=y", noise: 0.02}

# handshake:                      # lets the PLC stay in charge; use it on real equipment
#   enable: "nsu=urn:trimtab:plant;s=enable"
#   plant_heartbeat: "nsu=urn:trimtab:plant;s=plant_heartbeat"
#   agent_heartbeat: "nsu=urn:trimtab:plant;s=agent_heartbeat"

schedule:
  when: continuous                # or steady: move only from a steady state
  sample: 5s                      # add "every: 30min" or "cron: ..." to move less often
steady_state:
  window: 5min                    # two or three of the plant's time constants, with 60 samples in it
  timeout: 1h
