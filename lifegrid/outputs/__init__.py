"""Presenting results: text tables, exported files, the workbook and the report."""
