# mgcv's gam and bam. reference.R reads this file, and gam_figures.R says what is compared.
suppressMessages(library(mgcv))
source(file.path(dirname(arguments[1]), "gam_figures.R"))

grounds <- transform(grounds, licence = factor(licence))
caught <- subset(grounds, sparse > 0)
coded <- grounds
contrasts(coded$year) <- contr.sum(4)
contrasts(coded$area) <- contr.treatment(levels(coded$area), base = 2)
cycle <- list(month = c(0.5, 12.5))
gamma_log <- Gamma("log")

curve <- function(y, more = ~.) update(update(y, . ~ year + area + s(x, k = 6)), more)
fleet <- function(y, more = ~.) update(curve(y, more), ~ . + s(vessel, bs = "re"))
exposed <- ~ . + offset(log(effort))

models <- alist(
  gaussian = gam(fleet(normal ~ 1), data = grounds, weights = precision, method = "REML"),
  gamma = gam(fleet(size ~ 1, exposed), gamma_log, grounds, method = "REML"),
  tweedie = gam(fleet(catch ~ 1, ~ . + te(east, north, k = 3) + offset(log(effort))), tw(),
                grounds, method = "REML"),
  fixed_power = gam(fleet(catch ~ 1, exposed), Tweedie(1.4, "log"), grounds, weights = precision,
                    method = "REML"),
  poisson = gam(curve(count ~ 1, ~ . + s(east, north, k = 12) + offset(log(effort))), poisson,
                grounds, method = "REML"),
  nbinom2 = gam(fleet(clumped ~ 1, exposed), nb(), grounds, weights = w, method = "REML"),
  fixed_size = gam(fleet(clumped ~ 1), nb(theta = exp(1)), grounds, method = "REML"),
  binomial = gam(fleet(seen ~ 1), binomial, grounds, method = "REML"),
  binomial_columns = gam(fleet(cbind(hit, miss) ~ 1), binomial("probit"), grounds, method = "REML"),
  binomial_trials = gam(fleet(rate ~ 1), binomial("cloglog"), grounds, weights = trials,
                        method = "REML"),
  binomial_weighted = gam(curve(seen ~ 1), binomial, grounds, weights = w, method = "REML"),
  beta = gam(fleet(share ~ 1), betar(), grounds, method = "REML"),
  t = gam(fleet(heavy ~ 1), scat(), grounds, method = "REML"),
  quasipoisson = gam(fleet(catch ~ 1, exposed), quasipoisson, grounds, method = "REML"),
  quasibinomial = gam(fleet(cbind(bunched, trials - bunched) ~ 1), quasibinomial, grounds,
                      method = "REML"),
  inverse_gaussian = gam(curve(steady ~ 1), inverse.gaussian("log"), grounds, method = "REML"),
  delta_gamma = delta(gam(fleet(sparse > 0 ~ 1), binomial, grounds, method = "REML"),
                      gam(fleet(sparse ~ 1, exposed), gamma_log, caught, method = "REML")),
  delta_lognormal = delta(
    gam(sparse > 0 ~ year + s(x, k = 4), binomial, grounds, method = "REML"),
    gam(fleet(log(sparse) ~ 1, ~ . + s(month, bs = "cc", k = 6)), data = caught, knots = cycle,
        method = "REML")
  ),
  link_inverse = gam(curve(steady ~ 1), Gamma, grounds, method = "REML"),
  link_sqrt = gam(curve(many ~ 1), poisson("sqrt"), grounds, method = "REML"),
  link_log = gam(curve(normal ~ 1), gaussian("log"), grounds, method = "REML"),
  two_offsets = gam(curve(count ~ 1, ~ . + offset(log(effort * precision))), poisson, grounds,
                    method = "REML"),

  ti = gam(normal ~ year + s(east, k = 5) + s(north, k = 5) + ti(east, north, k = 4),
           data = grounds, method = "REML"),
  t2 = gam(size ~ year + area + t2(east, north, k = 4), gamma_log, grounds, method = "REML"),
  nested = gam(normal ~ year + s(east, k = 5) + s(east, north, k = 15), data = grounds,
               method = "REML"),
  te_of_three = gam(normal ~ year + te(east, north, month, d = 2:1, k = c(6, 4),
                                       bs = c("tp", "cc")),
                    data = grounds, knots = cycle, method = "REML"),
  by_factor = gam(size ~ year + area + s(x, by = area, k = 5), gamma_log, grounds, method = "REML"),
  by_number = gam(normal ~ year + s(east, by = north, k = 5) + s(x, bs = "cr", k = 6),
                  data = grounds, method = "REML"),
  shared_penalty = gam(normal ~ year + area + s(x, by = area, k = 5, id = 1) + s(vessel, bs = "re"),
                       data = grounds, method = "REML"),
  cyclic = gam(curve(count ~ 1, ~ . + s(month, bs = "cc", k = 6)), poisson, grounds, knots = cycle,
               method = "REML"),
  fs = gam(normal ~ year + s(x, area, bs = "fs", k = 5), data = grounds, method = "REML"),
  adaptive = gam(normal ~ year + s(x, bs = "ad", k = 12, m = 3), data = grounds, method = "REML"),
  other_bases = gam(normal ~ year + s(x, bs = "ps", k = 7) + s(east, bs = "gp", k = 5) +
                      s(north, bs = "ds", k = 5) + s(month, bs = "cp", k = 5),
                    data = grounds, knots = cycle, method = "REML"),
  held_smoothness = gam(normal ~ year + s(x, k = 5, fx = TRUE) + s(east, k = 5, sp = 0.1) +
                          s(vessel, bs = "re"), data = grounds, method = "REML"),

  re_numeric = gam(curve(size ~ 1, ~ . + s(licence, bs = "re")), gamma_log, grounds,
                   method = "REML"),
  re_slope = gam(update(fleet(rich ~ 1), ~ . + s(vessel, x, bs = "re")), data = grounds,
                 method = "REML"),
  re_by = gam(curve(rich ~ 1, ~ . + s(vessel, by = x, bs = "re")), data = grounds, method = "REML"),
  joined_groups = gam(curve(tally ~ 1, ~ . + s(vessel, trip, bs = "re") + s(port, bs = "re")),
                      poisson, grounds, method = "REML"),
  double_bar = gam(update(fleet(rich ~ 1), ~ . + s(vessel, x, bs = "re")), data = grounds,
                   method = "REML"),

  select = gam(fleet(size ~ 1, ~ . + s(north, k = 5)), gamma_log, grounds, select = TRUE,
               method = "REML"),
  stiffer = gam(fleet(normal ~ 1), data = grounds, gamma = 1.4, method = "REML"),
  ml = gam(fleet(catch ~ 1), tw(), grounds, method = "ML"),
  gcv = gam(fleet(size ~ 1), gamma_log, grounds),
  ubre = gam(curve(count ~ 1), poisson, grounds),
  bam = bam(fleet(size ~ 1, exposed), gamma_log, grounds),
  bam_ml = bam(fleet(normal ~ 1), data = grounds, method = "ML"),
  discrete = bam(fleet(size ~ 1, ~ . + te(east, north, k = 4) + offset(log(effort))), gamma_log,
                 grounds, discrete = TRUE),
  discrete_tweedie = bam(fleet(catch ~ 1, ~ . + s(east, north, k = 12) +
                                 s(month, bs = "cc", k = 6) + offset(log(effort))),
                         tw(), grounds, knots = cycle, discrete = TRUE),
  discrete_by = bam(clumped ~ year + area + s(x, by = area, k = 5) + s(vessel, bs = "re"), nb(),
                    grounds, discrete = TRUE),
  discrete_held = bam(normal ~ year + s(east, k = 5, sp = 0.1) + s(x, by = area, k = 5, id = 1) +
                        s(vessel, bs = "re"), data = grounds, discrete = TRUE),
  discrete_select = bam(fleet(cbind(hit, miss) ~ 1, ~ . + s(north, k = 5)), binomial, grounds,
                        weights = w, select = TRUE, discrete = TRUE),
  discrete_t2 = bam(normal ~ year + t2(east, north, k = 4), data = grounds, discrete = TRUE),
  discrete_delta = delta(bam(fleet(seen ~ 1), binomial, grounds, discrete = TRUE),
                         bam(fleet(sparse ~ 1), gamma_log, caught, discrete = TRUE)),

  no_intercept = gam(size ~ 0 + year + area + s(x, k = 6), gamma_log, grounds, method = "REML"),
  contrasts = gam(size ~ year * area + s(x, k = 6), gamma_log, coded, method = "REML"),
  computed = gam(normal ~ year + poly(north, 2) + s(log(east + 1), k = 5) + s(I(x / 2), k = 6),
                 data = grounds, method = "REML"),
  no_smooth = gam(catch ~ year + area + x, tw(), grounds, method = "REML")
)
names(models) <- paste0("gam_", names(models))
