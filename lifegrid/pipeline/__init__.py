"""From a study to a filled store: plan, run on Dask, resume. Nothing here knows of insurance."""
