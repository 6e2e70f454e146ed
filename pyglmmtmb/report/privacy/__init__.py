"""`confidential=`: other names for the vessels, and no number that is the data of one or two.

Names go before any section is made: `disguise` gives fits and indices as if the records had always
had the pseudonyms. A section has only to ask `Privacy.few` which of its cells to leave blank.
"""

from .cells import FEWEST, Privacy, refuse_keys
from .disguise import disguised, disguised_audit, disguised_reading, disguised_steps
from .pseudonyms import Pseudonyms, in_no_order

__all__ = [
    "FEWEST",
    "Privacy",
    "Pseudonyms",
    "disguised",
    "disguised_audit",
    "disguised_reading",
    "disguised_steps",
    "in_no_order",
    "refuse_keys",
]
