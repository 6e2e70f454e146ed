# Each record's score: the derivative of its negative log-likelihood in its linear predictors.
#
# A scorer is a function of the `moving` predictors, by part and without their offsets, and of
# TMB's `values` for the dispersion and the family. It returns the scores by part.

has_plain_scores <- function(model) {
  model$family$name %in% setdiff(quick_families, "nbinom1") && is.null(model$parts$zi)
}

# In an exponential family the score is (mu - y) mu' / (phi V(mu)).
plain_scorer <- function(model, key) {
  link <- make.link(model$link)
  function(moving, values) {
    eta <- moving$cond + model$parts$cond$offset
    mu <- link$linkinv(eta)
    phi <- if (model$family$name == "nbinom2") 1 else
      exp(fixed_predictor(model$parts$disp, values[[key]]) / dispersion_multiple(model))
    variance <- phi * variance_function(model, mu, values[[key]], values$psi)
    list(cond = model$weights * model$size * (mu - model$y) * link$mu.eta(eta) / variance)
  }
}

# In any family it is glmmTMB's gradient in the effects that the records have to themselves.
lifted_scorer <- function(joint) {
  env <- joint$obj$env
  function(moving, values) {
    shared <- intersect(c("betad", "betadisp", "psi"), names(values))
    at <- joint$spread(with_values(joint$long, joint$index, values[shared]))
    at[unlist(joint$records, use.names = FALSE)] <-
      unlist(moving[names(joint$records)], use.names = FALSE)
    gradient <- env$f(at, order = 1, set_tail = c(env$random, 0)[1])
    lapply(joint$records, function(places) gradient[places])
  }
}

# The parts whose predictors are linear in TMB's parameters, if every random term is in one.
linear_parts <- function(model) {
  parts <- intersect(c("cond", "zi"), names(model$parts))
  if (all(field(model$blocks, "part") %in% parts, field(model$blocks, "structure") != "rr")) parts
}

# The scorer for a fit's curvature. With none, it comes from differences of the joint gradient.
fit_scorer <- function(model, key, joint) {
  parts <- linear_parts(model)
  if (is.null(parts)) return(NULL)
  if (has_plain_scores(model)) return(list(score = plain_scorer(model, key), parts = parts))
  if (length(joint$records)) list(score = lifted_scorer(joint), parts = parts)
}
