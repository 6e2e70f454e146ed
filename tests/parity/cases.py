"""The package's side of the grid. The file of R models for each list has the list's name."""

import numpy as np

import pyglmmtmb as pg

from .grid import case

FIXED = "year + area + x"
MIXED = f"{FIXED} + (1|vessel)"
EXPOSED = f"{MIXED} + offset(log(effort))"
CROSSED = f"{MIXED} + (1|port)"


def tmb(name, formula, family="gaussian", **options):
    return case(name, formula, family=family, engine="glmmtmb", **options)


def gam(name, formula, family="gaussian", **options):
    return case(f"gam_{name}", formula, family=family, engine="mgcv", data="grounds", **options)


def family(name, response, side=MIXED, **options):
    return tmb(name, f"{response} ~ {side}", name, **options)


def structure(name, term="time + 0 | site", **options):
    return tmb(name, f"y ~ x + {name}({term})", data="survey", **{"reml": False, **options})


def prior(text, kind, coef=""):
    return {"priors": [{"prior": text, "class": kind, "coef": coef}], "since": "1.1.9"}


# fmt: off
FAMILIES = [
    family("gaussian", "normal", quick=True),
    family("gamma", "size", EXPOSED, quick=True),
    family("tweedie", "catch", EXPOSED, quick=True),
    family("poisson", "count", EXPOSED),
    family("nbinom1", "clumped", EXPOSED),
    family("nbinom2", "clumped", EXPOSED, quick=True),
    family("nbinom12", "mixed", EXPOSED, since="1.1.10"),
    family("genpois", "clumped", EXPOSED),
    family("compois", "count", FIXED, data="few"),
    family("bell", "clumped", since="1.1.11"),
    family("lognormal", "steady", since="1.1.8", quick=True),
    family("skewnormal", "skewed", since="1.1.10"),
    family("t", "heavy"),
    family("binomial", "seen"),
    tmb("binomial_columns", f"cbind(hit, miss) ~ {MIXED}", "binomial", quick=True),
    tmb("binomial_trials", f"rate ~ {MIXED}", "binomial", weights="trials"),
    family("betabinomial", "cbind(bunched, trials - bunched)"),
    family("beta", "share"),
    family("ordbeta", "cover"),
    family("truncated_poisson", "positive", EXPOSED),
    family("truncated_nbinom1", "positive"),
    family("truncated_nbinom2", "positive"),
    family("truncated_genpois", "positive"),
    family("truncated_compois", "pmin(positive, 5)", "year + area", data="few"),
    tmb("link_probit", f"seen ~ {MIXED}", "binomial", link="probit"),
    tmb("link_cloglog", f"seen ~ {EXPOSED}", "binomial", link="cloglog"),
    tmb("link_log_binomial", f"rare ~ {FIXED}", "binomial", link="log", weights="trials"),
    tmb("link_identity", f"many ~ {MIXED}", "poisson", link="identity"),
    tmb("link_sqrt", f"many ~ {MIXED}", "poisson", link="sqrt"),
    tmb("link_inverse", f"steady ~ {FIXED}", "gamma", link="inverse", quick=True),
    tmb("link_log_gaussian", f"normal ~ {MIXED}", link="log", reml=False),
    tmb("link_probit_beta", f"share ~ {MIXED}", "beta", link="probit"),
    tmb("link_lambertW", f"clumped ~ {FIXED}", "bell", link="lambertW", since="1.1.11"),
    tmb("zi_poisson", f"inflated ~ {EXPOSED}", "poisson", zi="~1"),
    tmb("zi_nbinom2", f"inflated ~ {EXPOSED}", "nbinom2", zi="~ year + x + (1|vessel)", quick=True),
    tmb("hurdle_nbinom2", f"hurdled ~ {EXPOSED}", "truncated_nbinom2", zi="~ year + x", disp="~ x",
        quick=True),
    tmb("hurdle_poisson", "hurdled ~ year + area + (1|vessel)", "truncated_poisson", zi="~ ."),
    tmb("hurdle_gamma", f"sparse ~ {MIXED}", "gamma", zi="~ year + x"),
    tmb("hurdle_lognormal", f"I(steady * seen) ~ {MIXED}", "lognormal", zi="~ year", since="1.1.9"),
    tmb("hurdle_beta", f"I(share * seen) ~ {MIXED}", "beta", zi="~ x"),
    family("delta_gamma", "sparse", EXPOSED),
    family("delta_lognormal", "sparse", EXPOSED, presence="~ year + x + (1|vessel)", quick=True),
    case("delta_gamma_glm", f"sparse ~ {FIXED} + offset(log(effort))", family="delta_gamma",
         engine="stats"),
]

KNOWN = {"K": 0.6 ** np.abs(np.subtract.outer(range(5), range(5)))}
PLACE = "numFactor(east, north) + 0 | site"
STRUCTURES = [
    structure("us"),
    structure("diag", reml=True),
    structure("homdiag", reml=True, since="1.1.6", quick=True),
    structure("cs", reml=True),
    structure("homcs", reml=True, since="1.1.11"),
    structure("toep"),
    structure("homtoep", since="1.1.13"),
    structure("ar1", reml=True, quick=True),
    tmb("ar1_poisson", "count ~ x + ar1(time + 0 | site)", "poisson", data="survey"),
    structure("hetar1", since="1.1.12"),
    structure("ou", "day + 0 | site"),
    structure("exp", PLACE, quick=True),
    structure("gau", PLACE),
    structure("mat", PLACE),
    tmb("rr", "count ~ x + rr(time + 0 | site, d = 2)", "poisson", data="survey"),
    structure("propto", "time + 0 | site, K", matrices=KNOWN, since="1.1.10"),
    structure("equalto", "time + 0 | site, K", matrices=KNOWN, since="1.1.14"),
    tmb("nested", f"tally ~ {FIXED} + (1|vessel/trip)", "poisson"),
    tmb("crossed", f"tally ~ {CROSSED}", "nbinom2"),
    tmb("slopes", f"rich ~ {FIXED} + (x|vessel)", reml=False, quick=True),
    tmb("double_bar", f"tally ~ {FIXED} + (x||vessel)", "poisson"),
    tmb("reml_gamma", f"size ~ {MIXED}", "gamma", reml=True),
    tmb("weighted", f"size ~ {MIXED}", "gamma", weights="precision"),
    tmb("weighted_gaussian", f"normal ~ {MIXED}", weights="w"),
    tmb("disp", f"uneven ~ {MIXED}", disp="~ x + area", quick=True),
    tmb("disp_offset", f"size ~ {MIXED}", "gamma", disp="~ year + offset(log(effort))"),
    tmb("disp_random", f"uneven ~ {MIXED}", disp="~ x + (1|vessel)", reml=False, since="1.1.10"),
    tmb("fixed_power", f"catch ~ {MIXED}", pg.Tweedie(1.3)),
    tmb("fixed_coefficient", f"count ~ {MIXED}", "poisson", fix={"x": 0.25}, quick=True),
    tmb("fixed_variance", f"tally ~ {CROSSED}", "poisson", fix={"theta": [None, -1]}),
    tmb("contrasts", f"size ~ {MIXED}", "gamma", contrasts={"year": "helmert", "area": "sum"}),
    tmb("bases", "size ~ year + area + ns(x, df = 3) + poly(precision, 2) + (1|vessel)", "gamma"),
    tmb("rank_deficient", "size ~ year * area + x + (1|vessel)", "gamma", data="gappy", quick=True),
    tmb("prior_coefficients", f"seen ~ {MIXED}", "binomial", **prior("normal(0, 0.5)", "fixef")),
    tmb("prior_one", f"count ~ {MIXED}", "poisson", **prior("t(0, 0.05, 3)", "fixef", "x")),
    tmb("prior_second_term", f"tally ~ {CROSSED}", "poisson", quick=True,
        **prior("gamma(0.2, 10)", "ranef", "port")),
    tmb("smooth", "curved ~ year + s(x, k = 6) + (1|vessel)", quick=True),
    tmb("smooth_gamma", "exp(log(2) * curved / 3) ~ year + s(x, k = 6)", "gamma"),
    tmb("large_tweedie", f"catch ~ {EXPOSED}", "tweedie", data="large"),
    tmb("large_gamma", f"size ~ {EXPOSED}", "gamma", data="large", quick=True),
    tmb("large_binomial", f"seen ~ {MIXED}", "binomial", data="large"),
    tmb("large_slopes", f"tally ~ {FIXED} + (x|vessel) + (1|port)", "poisson", data="large"),
    tmb("large_zi", f"inflated ~ {MIXED}", "nbinom2", zi="~ x", data="large"),
]

GLM = {"engine": "stats"}
GLMER = {"engine": "lme4"}
ENGINES = [
    case("lm", f"log(size) ~ {FIXED}", quick=True),
    case("lm_weighted", "normal ~ year * area + poly(x, 2)", weights="precision", quick=True),
    case("lm_reml", f"normal ~ {FIXED}", reml=True),
    case("lm_contrasts", "normal ~ year + area", quick=True,
         contrasts={"year": "poly", "area": [[-1, -1], [1, -1], [0, 2]]}),
    case("lm_reference", f"normal ~ {FIXED}", reference={"year": 2003}, contrasts={"area": "SAS"},
         quick=True),
    case("lm_rank_deficient", "normal ~ year * area + x", data="gappy", quick=True),
    case("lm_collinear", "normal ~ year + x + twice"),
    case("glm_poisson", f"count ~ {FIXED} + offset(log(effort))", family="poisson", quick=True),
    case("glm_binomial", f"cbind(hit, miss) ~ {FIXED}", family="binomial"),
    case("glm_cloglog", f"rate ~ {FIXED}", family="binomial", link="cloglog", weights="trials"),
    case("glm_gamma", f"size ~ {FIXED}", family="gamma", weights="precision", **GLM, quick=True),
    case("glm_inverse", f"steady ~ {FIXED}", family="gamma", link="inverse", **GLM),
    case("glm_gaussian_log", f"normal ~ {FIXED}", link="log"),
    case("glm_tweedie", f"catch ~ {FIXED} + offset(log(effort))", family=pg.Tweedie(1.4), **GLM,
         quick=True),
    case("glm_power_link", f"steady ~ {FIXED}", family="gamma", link=pg.PowerLink(0.3), quick=True),
    case("glm_quasipoisson", f"catch ~ {FIXED} + offset(log(effort))", family="quasipoisson",
         quick=True),
    case("glm_quasibinomial", f"cbind(bunched, trials - bunched) ~ {FIXED}", family="quasibinomial",
         quick=True),
    case("glm_quasi_share", f"share ~ {FIXED}", family="quasibinomial", weights="precision"),
    case("glm_inverse_gaussian", f"size ~ {FIXED}", family="inverse.gaussian", weights="precision",
         quick=True),
    case("glm_inverse_square", f"steady ~ {FIXED}", family="inverse.gaussian", link="1/mu^2"),
    case("lmer", f"log(size) ~ {MIXED}", quick=True),
    case("lmer_ml", f"normal ~ {MIXED} + offset(effort - 1)", reml=False),
    case("lmer_weighted", f"normal ~ {MIXED}", weights="precision", quick=True),
    case("lmer_nested", f"rich ~ {FIXED} + (1|vessel/trip)", quick=True),
    case("lmer_crossed", f"rich ~ {CROSSED}"),
    case("lmer_slopes", f"rich ~ {FIXED} + (x|vessel) + (1|port)", quick=True),
    case("lmer_double_bar", f"rich ~ {FIXED} + (x||vessel)"),
    case("lmer_rank_deficient", "normal ~ year * area + x + (1|vessel)", data="gappy"),
    case("lmer_large", "rich ~ year * area + poly(x, 3) + (1|vessel/trip) + (1|port)",
         data="large"),
    case("glmer_poisson", f"count ~ {EXPOSED}", family="poisson", **GLMER),
    case("glmer_columns", f"cbind(hit, miss) ~ {MIXED}", family="binomial", **GLMER),
    case("glmer_probit", f"rate ~ {MIXED}", family="binomial", link="probit", weights="trials",
         **GLMER),
    case("glmer_slopes", "tally ~ year + x + (x|vessel) + (1|port)", family="poisson", **GLMER),
    case("glmer_quadrature", f"seen ~ {MIXED}", family="binomial", control={"nAGQ": 9}, quick=True),
    case("glmer_no_quadrature", f"count ~ {MIXED}", family="poisson", control={"nAGQ": 0}),
]

CURVE = "year + area + s(x, k = 6)"
FLEET = f"{CURVE} + (1|vessel)"
EFFORT = "offset(log(effort))"
SEASON = "s(month, bs = 'cc', k = 6)"
CYCLE = {"month": [0.5, 12.5]}
GAMS = [
    gam("gaussian", f"normal ~ {FLEET}", weights="precision", quick=True),
    gam("gamma", f"size ~ {FLEET} + {EFFORT}", "gamma"),
    gam("tweedie", f"catch ~ {FLEET} + te(east, north, k = 3) + {EFFORT}", "tweedie", quick=True),
    gam("fixed_power", f"catch ~ {FLEET} + {EFFORT}", pg.Tweedie(1.4), weights="precision"),
    gam("poisson", f"count ~ {CURVE} + s(east, north, k = 12) + {EFFORT}", "poisson"),
    gam("nbinom2", f"clumped ~ {FLEET} + {EFFORT}", "nbinom2", weights="w"),
    gam("fixed_size", f"clumped ~ {FLEET}", "nbinom2", fix={"disp~(Intercept)": 1}),
    gam("binomial", f"seen ~ {FLEET}", "binomial"),
    gam("binomial_columns", f"cbind(hit, miss) ~ {FLEET}", "binomial", link="probit"),
    gam("binomial_trials", f"rate ~ {FLEET}", "binomial", link="cloglog", weights="trials"),
    gam("binomial_weighted", f"seen ~ {CURVE}", "binomial", weights="w"),
    gam("beta", f"share ~ {FLEET}", "beta"),
    gam("t", f"heavy ~ {FLEET}", "t"),
    gam("quasipoisson", f"catch ~ {FLEET} + {EFFORT}", "quasipoisson"),
    gam("quasibinomial", f"cbind(bunched, trials - bunched) ~ {FLEET}", "quasibinomial"),
    gam("inverse_gaussian", f"steady ~ {CURVE}", "inverse.gaussian"),
    gam("delta_gamma", f"sparse ~ {FLEET} + {EFFORT}", "delta_gamma"),
    gam("delta_lognormal", f"sparse ~ {CURVE} + {SEASON} + (1|vessel)", "delta_lognormal",
        presence="~ year + s(x, k = 4)", knots=CYCLE, quick=True),
    gam("link_inverse", f"steady ~ {CURVE}", "gamma", link="inverse"),
    gam("link_sqrt", f"many ~ {CURVE}", "poisson", link="sqrt"),
    gam("link_log", f"normal ~ {CURVE}", link="log"),
    gam("two_offsets", f"count ~ {CURVE} + {EFFORT} + offset(log(precision))", "poisson"),
    gam("ti", "normal ~ year + s(east, k = 5) + s(north, k = 5) + ti(east, north, k = 4)"),
    gam("t2", "size ~ year + area + t2(east, north, k = 4)", "gamma"),
    gam("nested", "normal ~ year + s(east, k = 5) + s(east, north, k = 15)"),
    gam("te_of_three", "normal ~ year + te(east, north, month, d = c(2, 1), k = c(6, 4), "
        "bs = c('tp', 'cc'))", knots=CYCLE),
    gam("by_factor", "size ~ year + area + s(x, by = area, k = 5)", "gamma"),
    gam("by_number", "normal ~ year + s(east, by = north, k = 5) + s(x, bs = 'cr', k = 6)"),
    gam("shared_penalty", "normal ~ year + area + s(x, by = area, k = 5, id = 1) + (1|vessel)"),
    gam("cyclic", f"count ~ {CURVE} + {SEASON}", "poisson", knots=CYCLE),
    gam("fs", "normal ~ year + s(x, area, bs = 'fs', k = 5)"),
    gam("adaptive", "normal ~ year + s(x, bs = 'ad', k = 12, m = 3)"),
    gam("other_bases", "normal ~ year + s(x, bs = 'ps', k = 7) + s(east, bs = 'gp', k = 5) + "
        "s(north, bs = 'ds', k = 5) + s(month, bs = 'cp', k = 5)", knots=CYCLE),
    gam("held_smoothness", "normal ~ year + s(x, k = 5, fx = TRUE) + s(east, k = 5, sp = 0.1) + "
        "(1|vessel)"),
    gam("re_numeric", f"size ~ {CURVE} + s(licence, bs = 're')", "gamma"),
    gam("re_slope", f"rich ~ {CURVE} + s(vessel, bs = 're') + s(vessel, x, bs = 're')"),
    gam("re_by", f"rich ~ {CURVE} + s(vessel, by = x, bs = 're')"),
    gam("joined_groups", f"tally ~ {CURVE} + (1|vessel:trip) + (1|port)", "poisson"),
    gam("double_bar", f"rich ~ {CURVE} + (x||vessel)"),
    gam("select", f"size ~ {FLEET} + s(north, k = 5)", "gamma", control={"select": True}),
    gam("stiffer", f"normal ~ {FLEET}", control={"gamma": 1.4}),
    gam("ml", f"catch ~ {FLEET}", "tweedie", reml=False),
    gam("gcv", f"size ~ {FLEET}", "gamma", control={"method": "GCV.Cp"}, quick=True),
    gam("ubre", f"count ~ {CURVE}", "poisson", control={"method": "GCV.Cp"}),
    gam("bam", f"size ~ {FLEET} + {EFFORT}", "gamma", control={"bam": True, "discrete": False}),
    gam("bam_ml", f"normal ~ {FLEET}", reml=False, control={"bam": True}),
    gam("discrete", f"size ~ {FLEET} + te(east, north, k = 4) + {EFFORT}", "gamma",
        control={"discrete": True}, quick=True),
    gam("discrete_tweedie", f"catch ~ {FLEET} + s(east, north, k = 12) + {SEASON} + {EFFORT}",
        "tweedie", knots=CYCLE, control={"bam": True}),
    gam("discrete_by", "clumped ~ year + area + s(x, by = area, k = 5) + (1|vessel)", "nbinom2",
        control={"bam": True}),
    gam("discrete_held", "normal ~ year + s(east, k = 5, sp = 0.1) + "
        "s(x, by = area, k = 5, id = 1) + (1|vessel)", control={"bam": True}),
    gam("discrete_select", f"cbind(hit, miss) ~ {FLEET} + s(north, k = 5)", "binomial", weights="w",
        control={"bam": True, "select": True}),
    gam("discrete_t2", "normal ~ year + t2(east, north, k = 4)", control={"bam": True}),
    gam("discrete_delta", f"sparse ~ {FLEET}", "delta_gamma", control={"bam": True}),
    gam("no_intercept", "size ~ 0 + year + area + s(x, k = 6)", "gamma"),
    gam("contrasts", "size ~ year * area + s(x, k = 6)", "gamma", contrasts={"year": "sum"},
        reference={"area": "B"}),
    gam("computed", "normal ~ year + poly(north, 2) + s(log(east + 1), k = 5) + s(x / 2, k = 6)"),
    gam("no_smooth", f"catch ~ {FIXED}", "tweedie"),
]
# fmt: on
