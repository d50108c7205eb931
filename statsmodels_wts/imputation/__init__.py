"""Multiple imputation from the working model, under several assumptions about the subjects who left."""

from .carry import carry_forward
from .draw import impute
from .imputations import Imputations
from .tipping import TippingPoint

__all__ = ["Imputations", "TippingPoint", "carry_forward", "impute"]
