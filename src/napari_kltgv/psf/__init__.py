"""Point-spread functions: from a shape, from the microscope's optics, or from images of beads."""

# "x as x" marks what the rest of the package uses, and users do not need.
from .beads import from_beads
from .from_recipe import Built as Built
from .from_recipe import build as build
from .measure import fwhm
from .models import airy, from_optics
from .optics import OPTICS_OPTIONS as OPTICS_OPTIONS
from .optics import Optics
from .recipe import Recipe as Recipe
from .shapes import disk, gaussian
from .single_bead import prepare
from .solver_form import condition as condition

__all__ = ["Optics", "airy", "disk", "from_beads", "from_optics", "fwhm", "gaussian", "prepare"]
