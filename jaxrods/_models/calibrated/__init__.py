"""Closed-form free energies from spheres to needles, calibrated on simulations."""

from jaxrods._models.calibrated import phases  # it gives the parameters their phases
from jaxrods._models.calibrated.params import Calibrated

__all__ = ["Calibrated", "phases"]
