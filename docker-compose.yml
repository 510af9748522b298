# `docker compose up` runs the paper's case: an ISO, two DSOs, and the demo as their operator.
# Each service makes its own operator key on its first start, as /data/operator.key.
name: gridseam

x-image: &image
  build: .
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 60s  # A service takes at most 45 s to stop.
  # Docker hands its own proxy settings to every container, and these talk only to each other.
  environment: &direct {no_proxy: "*", NO_PROXY: "*"}

x-ready: &ready
  test: [CMD, python, -c, "import sys, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(sys.argv[1])", "http://127.0.0.1:8000/readyz"]
  interval: 2s
  timeout: 5s
  retries: 5
  start_period: 60s

services:
  iso:
    <<: *image
    command: gridseam iso serve --host 0.0.0.0 --port 8000 --data /data
    environment:
      <<: *direct
      GRIDSEAM_ISO_LOG_LEVEL: warning
      GRIDSEAM_ISO_INTERVAL_SECONDS: 3600
    volumes: ["iso:/data"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck: *ready

  dso-east:
    <<: *image
    command: gridseam dso serve --host 0.0.0.0 --port 8000 --data /data
    environment:
      <<: *direct
      GRIDSEAM_DSO_LOG_LEVEL: warning
      GRIDSEAM_DSO_INTERVAL_SECONDS: 3600
    volumes: ["dso-east:/data"]
    ports: ["127.0.0.1:8001:8000"]
    healthcheck: *ready

  dso-midwest:
    <<: *image
    command: gridseam dso serve --host 0.0.0.0 --port 8000 --data /data
    environment:
      <<: *direct
      GRIDSEAM_DSO_LOG_LEVEL: warning
      GRIDSEAM_DSO_INTERVAL_SECONDS: 3600
      GRIDSEAM_DSO_DASK_SCHEDULER: ${DASK_SCHEDULER:-}
    volumes: ["dso-midwest:/data"]
    ports: ["127.0.0.1:8002:8000"]
    healthcheck: *ready
    depends_on:
      dask-scheduler: {condition: service_healthy, required: false}

  demo:
    <<: *image
    command: >-
      gridseam demo paper
      --iso http://iso:8000,/iso/operator.key
      --dso east=http://dso-east:8000,/east/operator.key
      --dso midwest=http://dso-midwest:8000,/midwest/operator.key
    volumes: ["iso:/iso:ro", "dso-east:/east:ro", "dso-midwest:/midwest:ro"]
    depends_on:
      iso: {condition: service_healthy}
      dso-east: {condition: service_healthy}
      dso-midwest: {condition: service_healthy}

  # DASK_SCHEDULER=tcp://dask-scheduler:8786 docker compose --profile dask up
  # Workers see feeder models, so a cluster serves one DSO. Dask has no keys: publish no port.
  dask-scheduler:
    <<: *image
    profiles: [dask]
    command: dask scheduler --host 0.0.0.0 --port 8786 --no-dashboard --dashboard-address 127.0.0.1:0
    healthcheck:
      <<: *ready
      test: [CMD, python, -c, "import socket, sys; socket.create_connection(sys.argv[1].split(':'))", "127.0.0.1:8786"]

  dask-worker:
    <<: *image
    profiles: [dask]
    command: dask worker tcp://dask-scheduler:8786 --nthreads 1 --no-dashboard --dashboard-address 127.0.0.1:0 --local-directory /tmp
    deploy: {replicas: 2}
    restart: unless-stopped  # A worker exits when it loses its scheduler.
    depends_on:
      dask-scheduler: {condition: service_healthy}

volumes:
  iso:
  dso-east:
  dso-midwest:
