"""Readers of a study's input files: policies, mortality tables, yield curves and scenarios."""
