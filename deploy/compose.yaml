# A simulated array, its daemon and the console: docker compose -f deploy/compose.yaml up
# The console prints its address with a token; open it with 127.0.0.1 as the host.
x-beamctl: &beamctl
  build: {context: .., dockerfile: deploy/Containerfile}
  volumes: ["data:/data"]
  init: true
  cap_drop: [ALL]

services:
  init:
    <<: *beamctl
    entrypoint: [sh, -c, "test -f array.toml || beamctl init . --frequency-hz 3.5e9"]
  sim:
    <<: *beamctl
    command: [sim, --config, array.toml]
    depends_on: {init: {condition: service_completed_successfully}}
    ports: ["127.0.0.1:8080:8080"]
  # Emulators listen on loopback only, so the others share the simulator's network.
  serve:
    <<: *beamctl
    command: [serve, --config, array.toml]
    network_mode: service:sim
  console:
    <<: *beamctl
    command: [console, --config, array.toml, --listen, "0.0.0.0:8080"]
    network_mode: service:sim

volumes:
  data:
