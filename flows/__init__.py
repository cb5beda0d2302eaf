"""What Prefect deployments run. `prefect.yaml` gives each its schedule and parameters."""
