"""Draws, market paths, mergeable statistics and regression. Nothing here knows of insurance."""
