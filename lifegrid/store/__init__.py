"""The Zarr store: its layout, and reading and writing it."""
