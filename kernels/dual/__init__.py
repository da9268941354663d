"""Dual-layer displays: a grey LCD behind the front one (Guarnieri 2008 and 2009)."""

from duolux.kernels.dual.optics import PanelOptics
from duolux.kernels.dual.root import SquareRoot
from duolux.kernels.family import Family

FAMILY = Family(methods={"sqrt": SquareRoot}, optics=PanelOptics, exact_optics=PanelOptics)
