"""Simulated fisheries with a known trend, and many ways, sound or not, to analyse each."""

import warnings
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

import pyglmmtmb as pg

CATCHES = ("gamma", "gamma", "counts", "tweedie", "delta", "inflated")


@dataclass
class Fishery:
    """`truth` is abundance by year, summed over the areas. The flags say what makes it hard."""

    data: pd.DataFrame
    truth: np.ndarray
    catches: str
    effort_grows: bool
    fleet_improves: bool
    areas_differ: bool


def draw_fishery(rng):
    years, n, vessels = rng.integers(6, 11), rng.integers(700, 1300), 40
    catches = rng.choice(CATCHES)
    effort_grows, fleet_improves, areas_differ = rng.random(3) < (0.4, 0.2, 0.2)
    time = np.linspace(-0.5, 0.5, years)
    trend = rng.uniform(-1.6, 1) * time + rng.normal(0, 0.2, years)
    by_area = trend[:, None] + [0, 0.25, -0.25] + areas_differ * np.outer(time, [-1.5, 0.5, 1])

    year = rng.permutation(np.arange(n) % years)
    era = np.linspace(-0.7, 0.7, vessels)
    active = np.abs(time[:, None] - era) < 0.4
    vessel = (rng.random((n, vessels)) * active[year]).argmax(axis=1)
    skill = rng.normal(0, 0.15, vessels) + era * 0.8 if fleet_improves else rng.normal(0, 0.3, 40)
    area, depth = rng.choice(3, n, p=[0.4, 0.3, 0.3]), rng.uniform(100, 500, n)
    hooks = 1000 * np.exp(effort_grows * 1.2 * time[year] + rng.normal(0, 0.35, n))
    rate = np.exp(by_area[year, area] + skill[vessel] + 0.001 * (depth - 300))
    mean, truth = rate * hooks / 200, np.exp(by_area).sum(axis=1)
    if catches == "tweedie":
        catch = pg.tweedie.simulate(mean, 2.5, 1.3, seed=rng)
    elif catches in ("counts", "inflated"):
        catch = rng.poisson(mean * rng.gamma(5, 0.2, n))
    else:
        catch = mean * rng.gamma(4, 0.25, n)
    if catches in ("delta", "inflated"):
        # Encounters have a trend of their own; in a delta fishery, longer sets have more.
        logit = 0.6 + rng.choice([-3, 2]) * time
        catch *= rng.random(n) < expit(logit[year] + (catches == "delta") * np.log(hooks / 1000))
        truth *= expit(logit)
    data = pd.DataFrame(
        {"year": 2001 + year, "area": np.array(list("NSW"))[area], "vessel": vessel}
        | {"depth": depth, "hooks": hooks, "catch": catch}
    )
    return Fishery(recoded(data), truth, catches, effort_grows, fleet_improves, areas_differ)


def recoded(data):
    """The records with the copies and codes that analysts make of their columns."""
    year = data["year"]
    return data.assign(
        season=year.map(lambda y: f"{y}/{y % 100 + 1:02}"),
        centred=year - 2005,
        decimal=year + data["depth"] % 1 / 4,
        era=(year - 2001) // 3,
        cell=year.astype(str) + data["area"],
        north=(year - 2005) * (data["area"] == "N"),
        south=(year - 2005) * (data["area"] == "S"),
        cpue=data["catch"] / data["hooks"],
        log_hooks=np.log(data["hooks"]),
        log10_hooks=np.log10(data["hooks"]),
    )


@dataclass
class Analysis:
    left: str = "catch"
    terms: list = field(default_factory=lambda: ["depth"])
    time: str = "year"
    model: dict = field(default_factory=lambda: {"factors": ["year"]})
    index: dict = field(default_factory=dict)
    sound: bool = True

    def write(self, rng, sound, unsound, slip):
        """Apply one of the sound spellings or, on a slip, of the others."""
        slipped = slip and bool(unsound)
        choices = unsound if slipped else sound
        choice = dict(choices[rng.integers(len(choices))])
        self.sound &= not slipped
        self.left, self.time = choice.pop("left", self.left), choice.pop("time", self.time)
        self.terms += choice.pop("terms", [])
        for key, value in choice.pop("index", {}).items():
            self.index[key] = self.index[key] + value if key in self.index else value
        self.model |= choice

    @property
    def formula(self):
        return f"{self.left} ~ {' + '.join(self.terms)}"


def _times(fishery):
    """Spellings of time and area: the sound ones, and the others."""
    number, by_year = {"factors": []}, {"random": ["year"]}
    over = {"over": ["area"]}
    interacting = [
        {"terms": ["year*area"], "index": over},
        {"terms": ["year + area + (1|year:area)"], "index": over | {"random": ["year:area"]}},
    ]
    if fishery.areas_differ:
        return interacting, [
            {"terms": ["year + area + (1|year:area)"], "index": {"random": ["year:area"]}},
            {"terms": ["year + area + (1|cell)"], "index": {"random": ["cell"]}},
            {"terms": ["year + area + north + south"]},
            {"terms": ["year + area + I(year*(area == 'N')) + I(year*(area == 'S'))"]},
        ]
    return [
        {"terms": ["year + area"]},
        {"terms": ["0 + area + factor(year)"], **number},
        {"terms": ["season + area"], "time": "season", **number},
        {"terms": ["year + area"], "contrasts": {"year": "sum"}},
        {"terms": ["centred + area + (1|year)"], "index": by_year | {"follow": ["centred"]}},
        interacting[0],
    ], [
        {"terms": ["centred + area + (1|year)"], "index": by_year},
        {"terms": ["decimal + area + (1|year)"], "index": by_year},
        {"terms": ["factor(era) + area + (1|year)"], "index": by_year},
        {"terms": ["year + decimal + area"]},
        {"terms": ["log(year) + area"], **number},
        {"terms": ["poly(year, 2) + area"], **number},
        {"terms": ["ns(year, 2) + area + (1|year)"], **number},
        {"terms": ["I(year > 2003) + area"], **number},
    ]


def _responses(fishery, time):
    """Spellings of the response, its family and its effort."""
    logs = ["offset(log(hooks))", "offset(log_hooks)", "offset(log(hooks/1000))"]
    wrong = ["offset(log10(hooks))", "offset(log2(hooks))", "offset(log10_hooks)"]
    wrong += ["offset(sqrt(hooks/1000))", "offset(hooks/500)"]
    family = {"counts": "nbinom2", "inflated": "nbinom2", "delta": "delta_gamma"}.get(
        fishery.catches, fishery.catches
    )
    zeros = {"zi": f"~ factor({time})"} if fishery.catches == "inflated" else {}
    if zeros and fishery.effort_grows:
        # The analyst cannot know that these zeros have nothing to do with effort.
        zeros["zi"] += " + log_hooks"
    sound, unsound = (
        [{"terms": [offset], "family": family, **zeros} for offset in offsets]
        for offsets in (logs, wrong)
    )
    if fishery.catches == "gamma":
        sound += [{"left": left} for left in ("log(cpue)", "log2(catch/hooks)", "log(1/cpue)")]
        sound += [{"left": "log(catch) - log(hooks)"}, {"left": "0 - log(sqrt(cpue))"}]
        sound += [{"left": "log10(catch)", "terms": ["offset(log10(hooks))"]}]
        sound += [{"left": "1/cpue", "family": "gamma"}]
        unsound += [{"left": "log10(catch)", "terms": logs[:1]}, {"left": "cpue/(0.002 + cpue)"}]
        unsound += [{"left": "log(cpue)", "terms": logs[:1]}, {"left": "log(cpue*cpue)"}]
        unsound += [{"left": "sqrt(catch)", "terms": logs[:1], "family": "gamma"}]
    if fishery.catches == "delta":
        free = {"presence": f"~ factor({time}) + log(hooks)", "index": {"at": {"hooks": 1000}}}
        unsound = [sound[0], {"left": "cpue", "family": "delta_lognormal"}]
        unsound += [sound[0] | {"presence": side} for side in ("~ 1", "~ depth + (1|vessel)")]
        sound = [sound[0] | free, sound[0] | free | {"family": "delta_lognormal"}]
    if fishery.catches == "inflated":
        unsound += [sound[0] | {"zi": "~ 1", "family": f} for f in ("poisson", "truncated_nbinom2")]
    return sound, unsound


def draw_analysis(rng, fishery):
    """Two in five are sound. The others slip in one of three ways, which may do no harm."""
    analysis, slip = Analysis(), rng.choice(5)
    fixed, random = {"terms": ["factor(vessel)"]}, {"terms": ["(1|vessel)"]}
    allowed = random | {"turnover": {"vessel": "year"}}
    fleets = ([fixed, allowed], [random]) if fishery.fleet_improves else ([random, allowed], [])
    analysis.write(rng, *_times(fishery), slip == 0)
    analysis.write(rng, *_responses(fishery, analysis.time), slip == 1)
    analysis.write(rng, *fleets, slip == 2)
    return analysis


def outcome(seed):
    """Whether the analysis was sound, was flagged, and missed the trend by over 5% + 4 errors."""
    rng = np.random.default_rng([10, seed])
    fishery = draw_fishery(rng)
    analysis = draw_analysis(rng, fishery)
    result = {"seed": seed, "sound": analysis.sound, "formula": analysis.formula, "wrong": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pg.FitWarning)
        try:
            fit = pg.fit(analysis.formula, fishery.data, **analysis.model)
            index = pg.index(fit, analysis.time, relative_to="geometric_mean", **analysis.index)
        except pg.Error as error:
            return result | {"flagged": True, "said": str(error)}
    errors = np.log(index.table["estimate"].to_numpy() / fishery.truth)
    # Each year against the mean, and the drift from the first year to the last.
    time = np.linspace(-0.5, 0.5, len(errors))
    contrasts = np.vstack([np.eye(len(time)) - 1 / len(time), time / (time @ time)])
    se = np.sqrt(np.diag(contrasts @ index.cov().to_numpy() @ contrasts.T))
    excess = np.max(np.abs(contrasts @ errors) - 4 * se)
    return result | {
        "wrong": not excess < 0.05,
        "excess": excess,
        "flagged": bool(index.messages),
        "said": " ".join(index.messages),
    }
