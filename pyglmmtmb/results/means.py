"""From linear predictors to the mean of each cell, with its gradient in everything estimated."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from ..errors import SpecError
from ..records.columns import numbers
from ..spec.distributions import Law
from ..spec.expression import names_in
from ..spec.links import Floats, link_name, link_value, mean_of
from ..spec.transforms import Transform, read_transform
from .covariance import Sparse, empty, scale_rows
from .design import Predictor
from .fitted import Fitted
from .tables import extra_parameters, typical_dispersion

Predictors = Mapping[str, Predictor]
# The sign that turns a part's predictor into the logit of "not a structural zero".
ZERO_PARTS = {"zi": -1, "presence": 1}


def zero_part(fit: Fitted) -> str | None:
    """The part that models zeros. A model has one at most."""
    return next((name for name in ZERO_PARTS if name in fit.estimates.parts), None)


def response_transform(fit: Fitted) -> Transform:
    response = fit.estimates.response
    constants = {}
    for token in names_in(response):
        variable = fit.encoding.by_token[token]
        if variable.role == "number" and np.ptp(values := numbers(fit.data[variable.column])) == 0:
            constants[token] = float(values[0])
    return read_transform(response, constants)


def law(fit: Fitted, at: Predictors, psi: Floats | None = None, size: Floats | None = None) -> Law:
    """The distribution of each record, before any zero part."""
    main, disp = at["cond"], at.get("disp")
    ones = np.ones(len(main.eta))
    return Law(
        mu=mean_of(fit.link, main.eta, main.offset),
        phi=np.exp(disp.eta + disp.offset) if disp else ones,
        psi=tuple(extra_parameters(fit, psi).values()),
        size=ones if size is None else size,
        eta=main.eta + main.offset,
    )


def nonzero_share(at: Predictors) -> Floats:
    """A delta model's encounter probability, or one less the zero-inflation probability."""
    for name, sign in ZERO_PARTS.items():
        if part := at.get(name):
            return _over_normal(scipy.special.expit, sign * (part.eta + part.offset), part.spread)
    return np.ones(len(next(iter(at.values())).eta))


def _over_normal(f: Callable[[Floats], Floats], mean: Floats, variance: Floats | None) -> Floats:
    """E f(x) for normal x, by Gauss-Hermite quadrature."""
    if variance is None:
        return f(mean)
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    sd = np.sqrt(np.maximum(variance, 0))
    return np.asarray(
        sum(w * f(mean + sd * x) for x, w in zip(nodes, weights, strict=True)) / weights.sum()
    )


@dataclass(frozen=True)
class Mean:
    """Which mean of a cell is wanted.

    `part` is "all"; "encounter", the chance of a value above zero, or "positive", the mean of
    those; or the model's own factors, "share" and "conditional", which differ from the last two
    where the family has zeros of its own. `undo` back-transforms the response, and `integrate`
    averages that over the residual too.
    """

    fit: Fitted
    part: str = "all"
    undo: bool = False
    integrate: bool = False

    @property
    def mixed_zeros(self) -> bool:
        """Whether this splits the mean at zero, in a model with two sources of zeros."""
        family = self.fit.model.traits
        own = not family.hurdle and family.support[0] == 0
        return own and self.part in ("encounter", "positive")

    @property
    def ceiling(self) -> float:
        """1 if this mean is a probability or a proportion, and otherwise infinite."""
        transform = self.transform
        bounded = self.fit.model.traits.support[1] == 1 and transform.linear
        bounded |= self.part in ("encounter", "share") or transform.kind == "logit"
        return 1.0 - transform.shift if bounded else np.inf

    @cached_property
    def transform(self) -> Transform:
        read = response_transform(self.fit)
        if not self.undo or self.part in ("encounter", "share"):
            return Transform(read.quantity)
        written = self.fit.encoding.relabel(str(self.fit.estimates.response))
        if not read.known:
            raise SpecError(
                f"The transform in {written} cannot be undone. Write it with log, sqrt, a power or "
                "qlogis, or compute the response as a column to work on its own scale."
            )
        zeros = zero_part(self.fit)
        if self.integrate and not read.linear and (self.fit.family != "gaussian" or zeros):
            raise SpecError(
                f"A population average of {written} needs a plain Gaussian residual. Model the "
                "untransformed response, or leave population_average off."
            )
        return read

    @property
    def parts(self) -> tuple[str, ...]:
        """The linear predictors that this mean depends on."""
        known = self.fit.estimates.parts
        zeros = tuple(name for name in ZERO_PARTS if name in known)
        chance = self.part in ("encounter", "share")
        if chance and not self.mixed_zeros:
            return zeros
        residual = self.integrate and not self.transform.linear
        scaled = "disp" in known and (residual or self._shaped)
        return ("cond", *["disp"] * scaled, *zeros * (chance or self.part == "all"))

    @property
    def _shaped(self) -> bool:
        """Whether the dispersion and the family's other parameters move this mean."""
        return self.mixed_zeros or not self.fit.model.traits.mean_is_mu

    @property
    def one_predictor(self) -> str | None:
        """The part, if the mean is a fixed monotone function of that one predictor."""
        plain = "cond" not in self.parts or not self._shaped
        return self.parts[0] if plain and len(self.parts) == 1 and not self.integrate else None

    def __call__(self, at: Predictors, psi: Floats | None = None) -> Floats:
        with np.errstate(all="ignore"):
            share = nonzero_share(at)
            if "cond" not in self.parts:
                return share
            if "disp" in at and at["disp"].spread is not None:
                raise SpecError(
                    "This mean depends on a random term of disp=, which cannot be integrated out. "
                    "Include that term with random=, or leave population_average off."
                )
            caught = self._chance_above_zero(at, psi) if self.mixed_zeros else 1.0
            if self.part == "encounter":
                return np.where(share == 0, 0, share * caught)
            mean = self._conditional(at, psi) / caught
            if self.integrate and not self.transform.linear:
                return mean
            nothing = self.transform.undo(np.zeros(1))
            mixture = share * self.transform.undo(mean) + (1 - share) * nothing
            return np.select(
                [share == 0, share == 1], [nothing, self.transform.undo(mean)], mixture
            )

    def _chance_above_zero(self, at: Predictors, psi: Floats | None) -> Floats:
        main, zero = at["cond"], self.fit.model.traits.distribution.zero
        if zero is None:
            raise SpecError(
                f"A zero-inflated {self.fit.family} model has no {self.part} series. Leave part= "
                "out; fit.predict(scale='zero') gives its zero part."
            )

        def given(eta: Floats) -> Floats:
            cell = law(self.fit, {**at, "cond": replace(main, eta=eta)}, psi)
            return np.where(cell.mu == 0, 0, 1 - zero(cell))

        return _over_normal(given, main.eta, main.spread)

    def _conditional(self, at: Predictors, psi: Floats | None) -> Floats:
        fit, main, transform = self.fit, at["cond"], self.transform
        family = fit.model.traits
        residual = self.integrate and not transform.linear

        def given(eta: Floats, extra: Floats | float = 0.0) -> Floats:
            cell = law(fit, {**at, "cond": replace(main, eta=eta)}, psi)
            if residual:
                return _undone_mean(
                    transform, cell.mu, cell.phi**2 * typical_dispersion(fit) + extra
                )
            return np.where(cell.mu < family.support[0], np.nan, family.distribution.mean(cell))

        link = link_name(fit.link)
        if main.spread is None or link == "identity":
            return given(main.eta, 0.0 if main.spread is None else main.spread)
        if link == "log" and not residual and (family.mean_is_mu or family.positive):
            return given(main.eta + main.spread / 2)
        if link in ("inverse", "power"):
            raise SpecError(
                f"Under the {fit.link} link a normal random effect gives no finite mean. "
                "Use the log link, or leave population_average off."
            )
        return _over_normal(given, main.eta, main.spread)

    def with_gradient(self, at: Predictors) -> tuple[Floats, Sparse]:
        """The means, and their derivatives by the chain rule with central differences."""
        value = self(at)
        gradient = empty(*next(iter(at.values())).gradient.shape)

        def slope(moved: Iterable[Floats], step: Floats | float) -> Floats:
            up, down = moved
            with np.errstate(invalid="ignore"):
                return np.where(np.isfinite(value), (up - down) / (2 * step), 0)

        for name, part in at.items():
            step = self.step(name, part)
            moved = (self({**at, name: replace(part, eta=part.eta + s * step)}) for s in (1, -1))
            gradient = gradient + scale_rows(part.gradient, slope(moved, step))
            if part.spread is not None:
                step = 1e-4 * part.spread + 1e-300
                moved = (
                    self({**at, name: replace(part, spread=part.spread + s * step)})
                    for s in (1, -1)
                )
                gradient = gradient + scale_rows(part.spread_gradient, slope(moved, step))
        found = self.fit.estimates
        extras = found.positions("psi")
        if self._shaped and "cond" in at:
            for column, nudge in zip(extras, 1e-5 * np.eye(len(extras)), strict=True):
                moved = (self(at, found.values[extras] + s * nudge) for s in (1, -1))
                where = (np.arange(len(value)), np.full(len(value), column))
                entries = (slope(moved, 1e-5), where)
                gradient = gradient + scipy.sparse.csr_array(entries, shape=gradient.shape)
        return value, gradient

    def step(self, name: str, part: Predictor) -> Floats:
        """A step for differences: relative in the response's units, and absolute in a log."""
        link = self.fit.link if name == "cond" else "log"
        size = np.abs(np.nan_to_num(link_value(link, part.eta, part.offset), posinf=1, neginf=1))
        rooted = self.transform.kind == "power" and not self.transform.linear
        bounded = link == "identity" and (rooted or self.fit.model.traits.support[0] == 0)
        if bounded or link_name(link) in ("inverse", "power", "sqrt"):
            # Under a power link the mean is eta^(1/theta), so a small theta needs a small step.
            return 1e-5 * min(abs(getattr(link, "theta", 1)), 1) * size + 1e-300
        return 1e-5 * np.maximum(size, 1) if link == "identity" else np.full(len(size), 1e-5)

    def limits(self, part: Predictor, reach: Floats) -> tuple[Floats, Floats]:
        """The back-transformed interval eta +- reach of `one_predictor`."""
        name = self.one_predictor
        assert name is not None
        link = link_name(self.fit.link) if name == "cond" else "logit"
        ends = [part.eta - reach, part.eta + reach]
        if link in ("inverse", "sqrt", "power"):
            # These links turn back, or end, at zero.
            zero = 0 if link == "power" else -part.offset
            beyond = part.eta < zero
            ends = [
                np.where(beyond, np.minimum(e, zero), np.maximum(e, zero + 1e-300)) for e in ends
            ]
        with np.errstate(all="ignore"):
            if name == "cond":
                a, b = (self.transform.undo(mean_of(self.fit.link, e, part.offset)) for e in ends)
            else:
                a, b = (self({name: replace(part, eta=e)}) for e in ends)
        if np.isfinite(self.ceiling):
            # The log and identity links do not keep a probability within its range.
            a, b = (np.clip(end, self.ceiling - 1, self.ceiling) for end in (a, b))
        return np.minimum(a, b), np.maximum(a, b)


def _undone_mean(transform: Transform, mean: Floats, variance: Floats) -> Floats:
    """E undo(z) for normal z: exact for the log and the square root, else by quadrature."""
    if transform.kind == "log":
        return transform.undo(mean + variance / (2 * transform.scale))
    if transform.kind == "power" and transform.power == 0.5:
        return transform.undo(mean) + variance / transform.scale**2
    if transform.kind == "power" and transform.power < 0:
        raise SpecError(
            "A negative power of a normal variable has no mean. Leave population_average off."
        )
    return _over_normal(transform.undo, mean, variance)


def log_limits(
    estimate: Floats, se: Floats, critical: float, ceiling: float = np.inf
) -> tuple[Floats, Floats]:
    """estimate * exp(+-z se/estimate); estimate +- z se where it is not above zero.

    Under a finite `ceiling` the same is done to the odds, so the limits stay below it.
    """
    with np.errstate(all="ignore"):
        share = np.minimum(estimate / ceiling, 1 - 1e-15)
        reach = np.minimum(critical * se / (estimate * (1 - share)), 700)
        lower, upper = (
            np.where(
                estimate > 0,
                estimate / (share + (1 - share) * np.exp(-side * reach)),
                estimate + side * critical * se,
            )
            for side in (-1, 1)
        )
    return lower, upper
