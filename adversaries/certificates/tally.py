"""Earlier names, for the modules that still import them."""

from adversaries.certificates.estimates import CEILING, USUAL_TRIALS
from adversaries.certificates.estimates import Estimates as Tally

__all__ = ["CEILING", "USUAL_TRIALS", "Tally"]
