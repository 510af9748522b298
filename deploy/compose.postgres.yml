# An ISO and a DSO on the market clock and TLS, each with a PostgreSQL that the other cannot
# reach. Start one side alone by naming it: `up iso` or `up dso`. See docs/deployment.md.
name: gridseam-market

x-service: &service
  build: ..
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 60s  # A service takes at most 45 s to stop.
  healthcheck:
    # It asks its own container, under another name than the certificate's, so it checks none.
    test: [CMD, python, -c, "import sys, httpx; httpx.get(sys.argv[1], verify=False, trust_env=False).raise_for_status()", "https://127.0.0.1:8000/readyz"]
    interval: 10s
    timeout: 5s
    start_period: 60s

x-database: &database
  image: postgres:17
  restart: unless-stopped
  healthcheck:
    # Over TCP, because the image first runs a server that listens only on its socket.
    test: [CMD, pg_isready, --host, 127.0.0.1, --username, gridseam]
    interval: 5s
    start_period: 60s

services:
  iso:
    <<: *service
    command: gridseam iso serve --host 0.0.0.0 --port 8000 --data /data --clock
    environment:
      no_proxy: dso,${NO_PROXY:-}
      GRIDSEAM_ISO_DATABASE_URL: postgresql://gridseam@iso-database:5432/gridseam
      PGPASSWORD: ${ISO_DATABASE_PASSWORD:?choose a password}
      GRIDSEAM_ISO_TLS_CERTIFICATE: /run/secrets/iso.crt
      GRIDSEAM_ISO_TLS_KEY: /run/secrets/iso.key
      GRIDSEAM_ISO_CA_BUNDLE: /run/secrets/ca.crt
    secrets: [iso.crt, iso.key, ca.crt]
    mem_limit: 4g
    volumes: ["iso:/data"]
    ports: ["127.0.0.1:8000:8000"]
    networks: [default, iso]
    depends_on:
      iso-database: {condition: service_healthy}

  iso-database:
    <<: *database
    environment:
      POSTGRES_USER: gridseam
      POSTGRES_PASSWORD: ${ISO_DATABASE_PASSWORD:?choose a password}
    volumes: ["iso-database:/var/lib/postgresql/data"]
    networks: [iso]

  dso:
    <<: *service
    command: gridseam dso serve --host 0.0.0.0 --port 8000 --data /data --clock
    environment:
      no_proxy: iso,${NO_PROXY:-}
      GRIDSEAM_DSO_WORKERS: 2
      GRIDSEAM_DSO_DATABASE_URL: postgresql://gridseam@dso-database:5432/gridseam
      PGPASSWORD: ${DSO_DATABASE_PASSWORD:?choose a password}
      GRIDSEAM_DSO_TLS_CERTIFICATE: /run/secrets/dso.crt
      GRIDSEAM_DSO_TLS_KEY: /run/secrets/dso.key
      GRIDSEAM_DSO_CA_BUNDLE: /run/secrets/ca.crt
    secrets: [dso.crt, dso.key, ca.crt]
    mem_limit: 14g  # 6 for the market, and 8 for the import of an OpenDSS model.
    volumes: ["dso:/data"]
    ports: ["127.0.0.1:8001:8000"]
    networks: [default, dso]
    depends_on:
      dso-database: {condition: service_healthy}

  dso-database:
    <<: *database
    environment:
      POSTGRES_USER: gridseam
      POSTGRES_PASSWORD: ${DSO_DATABASE_PASSWORD:?choose a password}
    volumes: ["dso-database:/var/lib/postgresql/data"]
    networks: [dso]

secrets:
  ca.crt: {file: "${TLS_FOLDER:-./tls}/ca.crt"}
  iso.crt: {file: "${TLS_FOLDER:-./tls}/iso.crt"}
  iso.key: {file: "${TLS_FOLDER:-./tls}/iso.key"}
  dso.crt: {file: "${TLS_FOLDER:-./tls}/dso.crt"}
  dso.key: {file: "${TLS_FOLDER:-./tls}/dso.key"}

networks:
  iso: {internal: true}
  dso: {internal: true}

volumes:
  iso:
  iso-database:
  dso:
  dso-database:
