# Register with `prefect deploy --all`. deploy/local.py and deploy/compose.yaml do that, and set:
#   LIFEGRID_HOME       where the worker finds this folder
#   LIFEGRID_RESULTS    an absolute path or a URL, for the stores
#   LIFEGRID_SCHEDULER  the Dask scheduler's address
name: lifegrid

# Without this step a run starts in a temporary folder, which Prefect deletes afterwards.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $LIFEGRID_HOME }}"

deployments:
  - name: weekly-grid
    entrypoint: flows/value_study.py:value_study
    work_pool: { name: lifegrid }
    concurrency_limit: 1
    parameters:
      study: configs/quickstart.toml
      store: "{{ $LIFEGRID_RESULTS }}/weekly-grid.zarr"
      scheduler: "{{ $LIFEGRID_SCHEDULER }}"
      verify: true
      retries: 2
    schedules:
      - { cron: "0 4 * * 0", timezone: UTC }

  - name: nightly-portfolio
    entrypoint: flows/revalue.py:revalue
    work_pool: { name: lifegrid }
    concurrency_limit: 1
    parameters:
      study: configs/book.toml
      valuation_date: scheduled
      folder: "{{ $LIFEGRID_RESULTS }}/portfolio"
      scheduler: "{{ $LIFEGRID_SCHEDULER }}"
      retries: 2
    schedules:
      - { cron: "0 2 * * *", timezone: UTC }
