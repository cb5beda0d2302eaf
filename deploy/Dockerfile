# One image for the driver, the Dask scheduler and its workers, and Prefect.
# From the project's root: docker build -f deploy/Dockerfile -t lifegrid .
FROM python:3.12-slim

RUN useradd --create-home --uid 1000 lifegrid && install -d -o lifegrid /results /prefect
WORKDIR /opt/lifegrid
COPY pyproject.toml constraints.txt README.md prefect.yaml ./
COPY lifegrid /tmp/source/lifegrid
RUN cp pyproject.toml README.md /tmp/source \
    && pip install --no-cache-dir -c constraints.txt "/tmp/source[s3]" \
    && rm -r /tmp/source
COPY flows flows
COPY configs configs

ENV DO_NOT_TRACK=1 \
    PREFECT_SERVER_ANALYTICS_ENABLED=false \
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY=false \
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS=false \
    PREFECT_SERVER_UI_STATIC_DIRECTORY=/home/lifegrid/prefect-ui \
    NUMBA_CACHE_DIR=/home/lifegrid/numba \
    LIFEGRID_HOME=/opt/lifegrid
USER 1000
# Checks the image, and compiles the kernels for processors like the builder's.
RUN lifegrid validate
CMD ["lifegrid", "--help"]
