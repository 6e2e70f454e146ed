"""Another program's estimates against R's, with the reason where they differ."""

from .check import assert_parity, crosscheck
from .result import Crosscheck

__all__ = ["Crosscheck", "assert_parity", "crosscheck"]
