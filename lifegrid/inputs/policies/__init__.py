"""Files of policies: their headings, their rows, and the units and dates of their columns."""
