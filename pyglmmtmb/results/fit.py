"""`Fit`: a fitted model as plain data. Work on a fit is a function of it, so this stays small."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from ..errors import SpecError
from ..spec.options import PathLike, choice
from . import explained, fields, forecast, observed, prediction, smooths, summary, tables
from .fitted import Fitted


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Fitted):
    """A fitted model. It holds no R object, so it pickles, and its tables need no R.

    `data` has the model's columns for the records that were used, which are at positions `rows`
    of the frame that was given; `dropped` lists the others. `engine`, `link` and `reml` say what
    ran. `effort` has the column that a computed catch rate was divided by, if a model of its zeros
    found one. `encoding` and `estimates` are the package's own working form, and may change.

    A `component` is "cond" (the main formula; a delta model's positive part), "zi", "disp" or
    "presence".
    """

    @property
    def deviance(self) -> float:
        """The residual deviance of a GLM or PQL fit; -2 loglik for any other, as R prints them."""
        return observed.deviance(self)

    @property
    def reference(self) -> dict[str, Any]:
        """The baseline level of each factor of the main formula."""
        return tables.baselines(self)

    @property
    def family_params(self) -> dict[str, float]:
        """sigma, shape, phi, power, theta or df, as they apply."""
        return tables.family_parameters(self)

    @property
    def parameters(self) -> pd.DataFrame:
        """Every parameter on R's working scale, under the name that start= and fix= take."""
        return tables.parameters(self)

    def fixef(self, component: str = "cond", *, level: float = 0.95) -> pd.DataFrame:
        """Coefficients with Wald tests and limits: Student's t where lm and glm use it."""
        return tables.fixed_effects(self, component, level)

    def ranef(self, component: str = "cond") -> pd.DataFrame:
        """Predicted random effects, with the standard errors that the engine gives in R."""
        return tables.random_effects(self, component)

    def varcomp(self, component: str = "cond") -> pd.DataFrame:
        """Variance components, with delta-method errors and shares of the total."""
        return tables.variance_components(self, component)

    def varcorr(self, component: str = "cond") -> dict[str, pd.DataFrame]:
        """Each group's covariance matrix."""
        return tables.covariance_matrices(self, component)

    def smooths(self) -> pd.DataFrame:
        """Each smooth's effective degrees of freedom and test, and whether its k is enough."""
        return smooths.smooth_table(self)

    def fields(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each spatial field's SD, and the range that they share, with errors and limits.

        The range is sdmTMB's: the distance at which the correlation has fallen to 0.14.
        """
        return fields.field_table(self, level)

    def vcov(self, full: bool = False, *, component: str = "cond") -> pd.DataFrame:
        """The covariance of one component's coefficients or, if `full`, of every parameter."""
        return tables.covariance(self, None if full else component)

    def predict(
        self,
        new: Any = None,
        *,
        scale: prediction.Scale = "response",
        random: bool | str | list[str] = True,
        se: bool = False,
        level: float = 0.95,
        new_levels: bool = False,
        interval: Literal["confidence", "prediction"] | None = None,
        n: int = 4000,
        seed: Any = 0,
    ) -> pd.DataFrame:
        """Predictions for new records, or for the fitted ones, on their own row index.

        scale: "response" is the mean of the formula's left side, and "original" undoes its
            transform. "link" is the linear predictor. "conditional" is the mean without the zero
            part, "zero" that part's probability of a zero, and "disp" the dispersion.
        random: include all predicted random effects, none, or those of the named groups.
        se: add the standard error of the estimate (not of a new record), and limits.
        new_levels: allow unseen groups. Their effects are zero, and their variance is in `se`.
        interval: "confidence" is the same as `se`. "prediction" gives the limits of a new record,
            with the uncertainty of the estimates; a group that `random` leaves out is a new one.
            They are a formula for a linear Gaussian model, and otherwise from `n` draws by `seed`.
        """
        kind = interval and choice(interval, "interval", ("confidence", "prediction"))
        if kind == "prediction":
            return forecast.predict(self, new, scale, random, se, level, new_levels, n, seed)
        return prediction.predict(self, new, scale, random, se or bool(kind), level, new_levels)

    def residuals(self, kind: Literal["response", "pearson", "deviance"] = "response") -> pd.Series:
        """y - E(y); that over the model's SD of y; or the signed root of the unit deviance."""
        return observed.residuals(self, kind)

    def simulate(
        self,
        n: int = 1,
        *,
        seed: Any = None,
        conditional: bool = True,
        new: Any = None,
        new_levels: bool = False,
        uncertainty: bool | None = None,
        scale: Literal["response", "original"] = "response",
    ) -> pd.DataFrame:
        """`n` simulated responses, given the predicted random effects or with new ones.

        new: records to simulate in place of the fitted ones. `new_levels` allows unseen groups.
        uncertainty: draw the estimates anew for each column. By default, only for `new` records.
        scale: "original" undoes the transform of the formula's left side.
        """
        return forecast.simulate(self, new, n, seed, conditional, new_levels, uncertainty, scale)

    def r2(
        self, component: str | None = None, *, approximation: explained.Approximation = "lognormal"
    ) -> pd.DataFrame:
        """Nakagawa's R2 on the link scale, with a row for each part of a delta model.

        marginal = fixed / total and conditional = (fixed + random) / total, where total = fixed +
        random + residual. `approximation` is that of the residual variance under a log link.
        """
        return explained.r2(self, component, approximation)

    def icc(
        self, component: str | None = None, *, approximation: explained.Approximation = "lognormal"
    ) -> pd.DataFrame:
        """The intraclass correlation of each group and, if there are several, of all together.

        adjusted = variance / (random + residual) and unadjusted = variance / total, as in `r2`.
        """
        return explained.icc(self, component, approximation)

    def summary(self) -> summary.Summary:
        """The fit as text, and as HTML in a notebook."""
        return summary.summarise(self)

    def save(self, path: PathLike) -> Path:
        """Write a versioned archive of JSON and arrays, which `pg.load` reads."""
        from ..storage.saved import save

        return save(self, path)

    def r_script(
        self, path: PathLike | None = None, *, data: bool = True, warm: bool = False
    ) -> str:
        """A script of plain R that fits the same model, and leaves it in `fit`.

        With a `path` the script is written there, and its records to <stem>_data.csv beside it.
        With none the text holds the records too. `data=False` gives the code alone, which reads
        that CSV. `warm` starts glmmTMB and glm from the estimates, for a model that R finds hard.
        """
        from ..rscript.script import r_script

        return r_script(self, path, data, warm)

    def save_rds(self, path: PathLike) -> Path:
        """Refit in plain R and save the model object; for a delta model, a list of two."""
        from ..rscript.objects import save_rds

        return save_rds(self, path)

    def to_r(self) -> Any:
        """What `save_rds` saves, as an rpy2 object. This alone starts R in the caller's process."""
        from ..rscript.objects import to_r

        return to_r(self)

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT CONVERGED"
        return (
            f"<Fit {self.model.formula} | {self.model.family}, {self.link} link, {self.engine}, "
            f"{self.nobs:,} records{state}>"
        )

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def need_fit(fit: object, caller: str) -> None:
    if not isinstance(fit, Fit):
        advice = "Pass index.fit." if hasattr(fit, "fit") and hasattr(fit, "table") else ""
        raise SpecError(
            f"{caller} needs a fit, not a {type(fit).__name__}. {advice or 'Call pg.fit first.'}"
        )
