# Every covariance structure of glmmTMB, and its other arguments.
survey <- transform(survey, when = numFactor(day), where = numFactor(east, north))
known <- 0.6^abs(outer(1:5, 1:5, "-"))
dimnames(known) <- rep(list(paste0("time", 1:5)), 2)
prior <- function(prior, class, coef = "") data.frame(prior, class, coef)

# Before 1.1.8 glmmTMB has no s(). A smooth is then a fixed column and effects with one variance.
split <- mgcv::smooth2random(mgcv::smoothCon(mgcv::s(x, k = 6), hauls, absorb.cons = TRUE)[[1]], "", type = 2)
based <- transform(hauls, Xf = c(split$Xf), dummy = factor(1))
based$Xr <- split$rand$Xr
by_hand <- function(fit) structure(list(fit = fit, call = getCall(fit)), class = "by_hand")
report.by_hand <- function(fit, data) transform(report(fit$fit, data), name = gsub("Xf", "s(x)1", name))

models <- alist(
  us = glmmTMB(y ~ x + us(time + 0 | site), survey),
  diag = glmmTMB(y ~ x + diag(time + 0 | site), survey, REML = TRUE),
  homdiag = glmmTMB(y ~ x + homdiag(time + 0 | site), survey, REML = TRUE),
  cs = glmmTMB(y ~ x + cs(time + 0 | site), survey, REML = TRUE),
  homcs = glmmTMB(y ~ x + homcs(time + 0 | site), survey, REML = TRUE),
  toep = glmmTMB(y ~ x + toep(time + 0 | site), survey),
  homtoep = glmmTMB(y ~ x + homtoep(time + 0 | site), survey),
  ar1 = glmmTMB(y ~ x + ar1(time + 0 | site), survey, REML = TRUE),
  ar1_poisson = glmmTMB(count ~ x + ar1(time + 0 | site), survey, poisson),
  hetar1 = glmmTMB(y ~ x + hetar1(time + 0 | site), survey),
  ou = glmmTMB(y ~ x + ou(when + 0 | site), survey),
  exp = glmmTMB(y ~ x + exp(where + 0 | site), survey),
  gau = glmmTMB(y ~ x + gau(where + 0 | site), survey),
  mat = glmmTMB(y ~ x + mat(where + 0 | site), survey),
  rr = glmmTMB(count ~ x + rr(time + 0 | site, d = 2), survey, poisson),
  propto = glmmTMB(y ~ x + propto(time + 0 | site, known), survey),
  equalto = glmmTMB(y ~ x + equalto(time + 0 | site, known), survey),

  nested = glmmTMB(tally ~ year + area + x + (1 | vessel / trip), hauls, poisson),
  crossed = glmmTMB(tally ~ year + area + x + (1 | vessel) + (1 | port), hauls, nbinom2),
  slopes = glmmTMB(rich ~ year + area + x + (x | vessel), hauls),
  double_bar = glmmTMB(tally ~ year + area + x + diag(x | vessel), hauls, poisson),
  reml_gamma = glmmTMB(size ~ year + area + x + (1 | vessel), hauls, Gamma("log"), REML = TRUE),
  weighted = glmmTMB(size ~ year + area + x + (1 | vessel), hauls, Gamma("log"), weights = precision),
  weighted_gaussian = glmmTMB(normal ~ year + area + x + (1 | vessel), hauls, weights = w, REML = TRUE),
  disp = glmmTMB(uneven ~ year + area + x + (1 | vessel), hauls, dispformula = ~ x + area, REML = TRUE),
  disp_offset = glmmTMB(size ~ year + area + x + (1 | vessel), hauls, Gamma("log"), dispformula = ~ year + offset(log(effort))),
  disp_random = glmmTMB(uneven ~ year + area + x + (1 | vessel), hauls, dispformula = ~ x + (1 | vessel)),
  fixed_power = glmmTMB(catch ~ year + area + x + (1 | vessel), hauls, tweedie,
                        start = list(psi = qlogis(0.3)), map = list(psi = factor(NA))),
  fixed_coefficient = glmmTMB(count ~ year + area + x + (1 | vessel), hauls, poisson,
                              start = list(beta = c(0, 0, 0, 0, 0, 0, 0.25)), map = list(beta = factor(c(1:6, NA)))),
  fixed_variance = glmmTMB(tally ~ year + area + x + (1 | vessel) + (1 | port), hauls, poisson,
                           start = list(theta = c(0, -1)), map = list(theta = factor(c(1, NA)))),
  contrasts = glmmTMB(size ~ year + area + x + (1 | vessel), hauls, Gamma("log"),
                      contrasts = list(year = "contr.helmert", area = "contr.sum")),
  bases = glmmTMB(size ~ year + area + ns(x, df = 3) + poly(precision, 2) + (1 | vessel), hauls, Gamma("log")),
  rank_deficient = glmmTMB(size ~ year * area + x + (1 | vessel), gappy, Gamma("log"), control = glmmTMBControl(rank_check = "adjust")),
  prior_coefficients = glmmTMB(seen ~ year + area + x + (1 | vessel), hauls, binomial, priors = prior("normal(0, 0.5)", "fixef")),
  prior_one = glmmTMB(count ~ year + area + x + (1 | vessel), hauls, poisson, priors = prior("t(0, 0.05, 3)", "fixef", "x")),
  prior_second_term = glmmTMB(tally ~ year + area + x + (1 | vessel) + (1 | port), hauls, poisson,
                              priors = prior("gamma(0.2, 10)", "ranef", "2")),
  smooth = if (version >= "1.1.8") glmmTMB(curved ~ year + (1 | vessel) + s(x, k = 6), hauls, REML = TRUE) else
    by_hand(glmmTMB(curved ~ year + Xf + (1 | vessel) + diag(0 + Xr | dummy), based, REML = TRUE,
                    map = list(theta = factor(c(1, 2, 2, 2, 2))))),
  smooth_gamma = if (version >= "1.1.8") glmmTMB(I(2^(curved / 3)) ~ year + s(x, k = 6), hauls, Gamma("log")) else
    by_hand(glmmTMB(I(2^(curved / 3)) ~ year + Xf + diag(0 + Xr | dummy), based, Gamma("log"),
                    map = list(theta = factor(rep(1, 4))))),

  large_tweedie = glmmTMB(catch ~ year + area + x + offset(log(effort)) + (1 | vessel), large, tweedie),
  large_gamma = glmmTMB(size ~ year + area + x + offset(log(effort)) + (1 | vessel), large, Gamma("log")),
  large_binomial = glmmTMB(seen ~ year + area + x + (1 | vessel), large, binomial),
  large_slopes = glmmTMB(tally ~ year + area + x + (x | vessel) + (1 | port), large, poisson),
  large_zi = glmmTMB(inflated ~ year + area + x + (1 | vessel), large, nbinom2, ziformula = ~x)
)
