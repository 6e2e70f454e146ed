# lm, glm, lmer and glmer, with their optimisers' tolerances tightened.
exact <- lmerControl(optimizer = "bobyqa")
close <- glmerControl(optimizer = "bobyqa")
coded <- cbind(c(-1, 1, 0), c(-1, -1, 2))

models <- alist(
  lm = lm(log(size) ~ year + area + x, hauls),
  lm_weighted = lm(normal ~ year * area + poly(x, 2), hauls, weights = precision),
  lm_reml = utils::modifyList(lm(normal ~ year + area + x, hauls), list(restricted = TRUE)),
  lm_contrasts = lm(normal ~ year + area, hauls, contrasts = list(year = "contr.poly", area = coded)),
  lm_reference = lm(normal ~ year + area + x, hauls, contrasts = list(year = contr.treatment(2001:2004, 3), area = "contr.SAS")),
  lm_rank_deficient = lm(normal ~ year * area + x, gappy),
  lm_collinear = lm(normal ~ year + x + twice, hauls),
  glm_poisson = glm(count ~ year + area + x + offset(log(effort)), poisson, hauls, epsilon = 1e-12),
  glm_binomial = glm(cbind(hit, miss) ~ year + area + x, binomial, hauls, epsilon = 1e-12),
  glm_cloglog = glm(rate ~ year + area + x, binomial("cloglog"), hauls, weights = trials, epsilon = 1e-12),
  glm_gamma = glm(size ~ year + area + x, Gamma("log"), hauls, weights = precision, epsilon = 1e-12),
  glm_inverse = glm(steady ~ year + area + x, Gamma, hauls, epsilon = 1e-12),
  glm_gaussian_log = glm(normal ~ year + area + x, gaussian("log"), hauls, epsilon = 1e-12),
  glm_tweedie = glm(catch ~ year + area + x + offset(log(effort)), statmod::tweedie(1.4, 0), hauls, epsilon = 1e-12),
  glm_power_link = glm(steady ~ year + area + x, Gamma(power(0.3)), hauls, epsilon = 1e-12),
  glm_quasipoisson = glm(catch ~ year + area + x + offset(log(effort)), quasipoisson, hauls, epsilon = 1e-12),
  glm_quasibinomial = glm(cbind(bunched, trials - bunched) ~ year + area + x, quasibinomial, hauls, epsilon = 1e-12),
  glm_quasi_share = glm(share ~ year + area + x, quasibinomial, hauls, weights = precision, epsilon = 1e-12),
  glm_inverse_gaussian = glm(size ~ year + area + x, inverse.gaussian("log"), hauls, weights = precision, epsilon = 1e-12),
  glm_inverse_square = glm(steady ~ year + area + x, inverse.gaussian, hauls, epsilon = 1e-12),

  lmer = lmer(log(size) ~ year + area + x + (1 | vessel), hauls, control = exact),
  lmer_ml = lmer(normal ~ year + area + x + offset(effort - 1) + (1 | vessel), hauls, REML = FALSE, control = exact),
  lmer_weighted = lmer(normal ~ year + area + x + (1 | vessel), hauls, weights = precision, control = exact),
  lmer_nested = lmer(rich ~ year + area + x + (1 | vessel / trip), hauls, control = exact),
  lmer_crossed = lmer(rich ~ year + area + x + (1 | vessel) + (1 | port), hauls, control = exact),
  lmer_slopes = lmer(rich ~ year + area + x + (x | vessel) + (1 | port), hauls, control = exact),
  lmer_double_bar = lmer(rich ~ year + area + x + (x || vessel), hauls, control = exact),
  lmer_rank_deficient = lmer(normal ~ year * area + x + (1 | vessel), gappy, control = exact),
  lmer_large = lmer(rich ~ year * area + poly(x, 3) + (1 | vessel / trip) + (1 | port), large, control = exact),
  glmer_poisson = glmer(count ~ year + area + x + offset(log(effort)) + (1 | vessel), hauls, poisson, control = close),
  glmer_columns = glmer(cbind(hit, miss) ~ year + area + x + (1 | vessel), hauls, binomial, control = close),
  glmer_probit = glmer(rate ~ year + area + x + (1 | vessel), hauls, binomial("probit"), weights = trials, control = close),
  glmer_slopes = glmer(tally ~ year + x + (x | vessel) + (1 | port), hauls, poisson, control = close),
  glmer_quadrature = glmer(seen ~ year + area + x + (1 | vessel), hauls, binomial, nAGQ = 9, control = close),
  glmer_no_quadrature = glmer(count ~ year + area + x + (1 | vessel), hauls, poisson, nAGQ = 0, control = close)
)
