# A simulated plant and its agent. The page is at http://localhost:8480.
# For your own files: TRIMTAB_PROJECT=./my-plant docker compose up --build
x-trimtab: &trimtab
  build: .
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true
  restart: unless-stopped

services:
  simulator:
    <<: *trimtab
    # It listens on the compose network only: no port is published.
    command: [simulate, plant.yaml, --host, 0.0.0.0, --port, "4840", --speed, "${TRIMTAB_SPEED:-60}"]
    volumes:
      - ${TRIMTAB_PROJECT:-./config/three_tank}:/project:ro
    healthcheck:
      test: [CMD, python, -c, "import socket; socket.create_connection(('127.0.0.1', 4840), 3)"]

  agent:
    <<: *trimtab
    depends_on: [simulator]
    environment:
      TRIMTAB_ENDPOINT: opc.tcp://simulator:4840
      TRIMTAB_SPEED: ${TRIMTAB_SPEED:-60}
      TRIMTAB_WEB_HOST: 0.0.0.0
      TRIMTAB_LOG_FORMAT: json
    ports: ["127.0.0.1:8480:8480"]
    volumes:
      - ${TRIMTAB_PROJECT:-./config/three_tank}:/project:ro
      - journal:/data
    stop_grace_period: 10s

volumes:
  journal:
