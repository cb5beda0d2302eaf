# POSTGRES_PASSWORD=... docker compose -f deploy/compose.yaml up --build --scale dask-worker=4
# Only Prefect's port is published, on loopback. Dask's stays inside the Compose network.
name: lifegrid

x-lifegrid: &lifegrid
  build: { context: .., dockerfile: deploy/Dockerfile }
  init: true
  restart: unless-stopped

# Docker may hand its own proxy to each container. The services reach one another without it.
x-direct: &direct
  NO_PROXY: &direct-hosts prefect,localhost,127.0.0.1,${NO_PROXY:-}
  no_proxy: *direct-hosts

x-prefect-client: &prefect-client
  <<: *direct
  PREFECT_API_URL: http://prefect:4200/api
  LIFEGRID_RESULTS: /results
  LIFEGRID_SCHEDULER: tcp://dask-scheduler:8786

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password of letters and digits}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP: while the image makes a new database, a passing server answers on the socket alone.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, prefect]
      interval: 5s
      retries: 20

  prefect:
    <<: *lifegrid
    command: prefect server start --host 0.0.0.0 --analytics-off
    environment:
      <<: *direct
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD}@postgres:5432/prefect
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      # In memory, a restart would forget who holds a deployment's slot, and nobody could renew or free it.
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_HOME: /prefect
    volumes: ["prefect:/prefect"]
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 60

  prefect-worker:
    <<: *lifegrid
    command: prefect worker start --pool lifegrid --type process --install-policy never
    environment: *prefect-client
    stop_signal: SIGINT
    volumes: ["results:/results"]
    depends_on:
      prefect: { condition: service_healthy }
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://prefect:4200/api/work_pools/lifegrid')"]
      interval: 5s
      retries: 60

  watchdog:
    <<: *lifegrid
    command: python -m lifegrid.orchestration.watchdog
    environment: *prefect-client
    depends_on:
      prefect: { condition: service_healthy }

  register:
    <<: *lifegrid
    restart: "no"
    command: prefect --no-prompt deploy --all
    environment: *prefect-client
    depends_on:
      prefect-worker: { condition: service_healthy }

  dask-scheduler:
    <<: *lifegrid
    command: dask scheduler --no-dashboard

  dask-worker:
    <<: *lifegrid
    command: dask worker tcp://dask-scheduler:8786 --nthreads 1 --no-dashboard
    depends_on: [dask-scheduler]

volumes:
  postgres:
  prefect:
  results:
