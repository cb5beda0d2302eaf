"""Random draws, mergeable statistics, regression and compilation. Nothing here knows of insurance."""
