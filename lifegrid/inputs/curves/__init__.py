"""Yield curves and their readers."""

from lifegrid.inputs.curves.curve import Curve, curve_through
from lifegrid.inputs.curves.sources import CurveFile, read_curve

__all__ = ["Curve", "CurveFile", "curve_through", "read_curve"]
