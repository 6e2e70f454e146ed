"""The questions put to every index: is it right, or why may it not be?

Each is answered by measuring what the fitted model does on its design and records, so the answer
is the same however the model is written. None needs another fit.
"""

from .bases import small_bases
from .effort import doubling, effort_left_out, effort_units
from .fleet import turnover
from .freedom import free_times
from .ground import held_ground
from .held import held_values, refuse_interactions, tied_columns
from .probe import Answer, Probe
from .quantity import own_values

__all__ = ["Answer", "Probe", "ask", "doubling", "refuse_interactions"]

_QUESTIONS = (
    own_values,
    tied_columns,
    free_times,
    held_values,
    held_ground,
    turnover,
    effort_left_out,
    effort_units,
    small_bases,
)


def ask(probe: Probe) -> list[Answer]:
    answers = (answer for question in _QUESTIONS for answer in question(probe))
    return [each if each.flagged else each._replace(detail="", advice="") for each in answers]
