"""Selecting, tabulating, exporting, comparing and charting results."""
