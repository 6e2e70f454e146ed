"""What another fit reports, in one form for every source."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from .coding import Column


@dataclass(frozen=True)
class Entry:
    """One number under the other program's name, which `spelling` may put more plainly.

    `rounding` is half a unit of the last printed digit. A source that knows more says so:
    `column` is what a coefficient multiplies, `coefficient` whether it is one, and `groups` the
    number of effects behind a variance. With `has_se` an error was given, even if it is NaN. One
    `aside` stood outside a file's table, and may be no result at all.
    """

    name: str
    estimate: float
    se: float = math.nan
    spelling: str = ""
    part: str | None = None
    rounding: float = 0.0
    se_rounding: float = 0.0
    column: Column | None = None
    coefficient: bool | None = None
    groups: int | None = None
    has_se: bool = False
    aside: bool = False

    @property
    def text(self) -> str:
        return self.spelling or self.name

    @property
    def placeholder(self) -> bool:
        """SAS and Stata print a baseline as 0 with no error, and R an aliased term as NA."""
        return math.isnan(self.estimate) or (self.estimate == 0 and not self.se > 0)


@dataclass(frozen=True)
class Reported:
    """A `whole` source is a fitted model, so what it does not report is not in its model.

    `dispersion` says how that was estimated. `remarks` may explain a difference, and `notes` say
    how it was read. `unread` are a table's columns that may hold its standard errors. `gam` says
    whether its likelihood is conditional on random terms or smooths, if it is known to have any.
    """

    source: str
    entries: tuple[Entry, ...]
    whole: bool = False
    reml: bool | None = None
    family: str | None = None
    link: str | None = None
    dispersion: Literal["Pearson", "likelihood"] | None = None
    remarks: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    gam: bool | None = None


# Reasons for which something that was given could not be shown to agree.
NOT_FINITE = "given, but not a number"
UNREAD = "a column that was not read"
NO_LIKELIHOOD = "the fit has no likelihood"
OF_A_SMOOTH = "a smooth's coefficient, which depends on its basis"
OTHER_LIKELIHOOD = "one likelihood is conditional, and the other marginal"
NOT_AT_LIMIT = "its records' fitted mean is at a limit, which this value does not reach"


@dataclass(frozen=True)
class Omission:
    """Something on one side only. It is `unmatched` if it should have had a partner."""

    term: str
    side: Literal["fit", "other"]
    reason: str
    unmatched: bool = False
    fails: bool = False
