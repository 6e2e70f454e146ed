"""What a fit holds. `Fit` adds the methods, whose work is done by functions of this."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..engines import ENGINES
from ..records.columns import Integers
from ..records.encoding import Encoding
from ..spec.links import Floats, PowerLink
from ..spec.model import Model
from .estimates import Convergence, Estimates

# The kind of a message (data, convergence, warning, caution, message or info), and its text.
Note = tuple[str, str]


@dataclass(frozen=True, repr=False, eq=False)
class Fitted:
    model: Model
    engine: str
    link: str | PowerLink
    reml: bool
    data: pd.DataFrame
    rows: Integers
    dropped: pd.DataFrame
    notes: tuple[Note, ...]
    versions: Mapping[str, str]
    encoding: Encoding
    estimates: Estimates
    effort: pd.DataFrame | None = None

    @property
    def family(self) -> str:
        """The family's name."""
        return self.model.traits.name

    @property
    def nobs(self) -> int:
        """The number of records that were fitted."""
        return len(self.data)

    @property
    def df(self) -> float:
        """The number of estimated parameters; for mgcv, their effective number."""
        return self.estimates.df

    @property
    def df_resid(self) -> float:
        """Records less parameters. lm, glm and mgcv do not count the dispersion; the others do."""
        if gams := [part.gam for part in self.estimates.parts.values() if part.gam]:
            return self.nobs - sum(float(gam["edf"][0]) for gam in gams)
        uncounted = ENGINES[self.engine].residual_df and "disp" in self.estimates.parts
        return self.nobs - self.df + uncounted

    @property
    def loglik(self) -> float:
        """The log-likelihood, or the REML criterion. NaN for a quasi-likelihood fit.

        mgcv's is conditional on its smooths and random effects, whichever method chose them.
        """
        return self.estimates.loglik

    @property
    def aic(self) -> float:
        """-2 loglik + 2 df."""
        return 2 * (self.df - self.loglik)

    @property
    def bic(self) -> float:
        """-2 loglik + df log(nobs)."""
        return self.df * math.log(self.nobs) - 2 * self.loglik

    @property
    def converged(self) -> bool:
        """Whether the optimiser's status, the gradient and the Hessian all pass."""
        return self.estimates.convergence.ok

    @property
    def convergence(self) -> Convergence:
        """The tests behind `converged`: `.optimiser`, its `.message`, `.hessian` and `.step`."""
        return self.estimates.convergence

    @property
    def messages(self) -> list[str]:
        """Every warning and note of the fit, R's included."""
        return [text for _, text in self.notes]

    @property
    def aliased(self) -> list[str]:
        """The coefficients that the data cannot estimate, and that were dropped."""
        return list(self.estimates.values_that_are("aliased"))

    @property
    def counts_records(self) -> bool:
        """Whether a weight counts its record that many times, or else divides its variance."""
        return ENGINES[self.engine].counts_records(self.model)

    @property
    def repeats(self) -> Floats:
        """How many times the likelihood counts each record."""
        return self.estimates.weights if self.counts_records else np.ones(self.nobs)
