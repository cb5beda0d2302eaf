"""The Prefect flows. Prefect sees a run's few coarse steps; its chunks go to Dask directly.

Only this package imports Prefect.
"""

import os

from lifegrid.telemetry import NO_USAGE_REPORTS

_EMBEDDED_SERVER = {
    "PREFECT_SERVER_ALLOW_EPHEMERAL_MODE": "true",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",  # a new database takes long on a busy machine
}
for _name, _setting in (NO_USAGE_REPORTS | _EMBEDDED_SERVER).items():
    os.environ.setdefault(_name, _setting)  # before Prefect is imported; a user's own settings prevail

from lifegrid.orchestration.flows import revalue, run_through_prefect, value_study
from lifegrid.orchestration.server import api_url, bypass_proxy

bypass_proxy()

__all__ = ["api_url", "revalue", "run_through_prefect", "value_study"]
