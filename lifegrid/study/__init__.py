"""A study: its file, its checks, and the cells that it asks for."""

from lifegrid.study.checking import load_study
from lifegrid.study.document import StudySource
from lifegrid.study.study import Study

__all__ = ["Study", "StudySource", "load_study"]
