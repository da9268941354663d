"""Projector displays: a blurred grey projector behind the front panel (Trentacoste 2006, 2.3.1)."""

from duolux.kernels.family import Family
from duolux.kernels.projector.optics import ProjectorOptics
from duolux.kernels.projector.root import SpreadRoot

FAMILY = Family(methods={"sqrt": SpreadRoot}, optics=ProjectorOptics, exact_optics=ProjectorOptics)
