"""Value a study into a new dated store, report the largest moves, and point latest.json at it."""

from lifegrid.orchestration import revalue

__all__ = ["revalue"]
