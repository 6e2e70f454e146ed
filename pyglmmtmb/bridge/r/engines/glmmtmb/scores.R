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

# In any family it is glmmTMB's gradient in an effect that the record has to itself. Returns the
# `score` function and its TMB object.
taped_scorer <- function(model, parts) {
  n <- length(model$y)
  for (part in parts) model$parts[[part]]$X <- zeros(n, 0)
  blocks <- lapply(parts, function(part) {
    list(part = part, term = 0L, structure = "homdiag", R = unit_columns(n), codes = rep(1L, n),
         levels = 1L)
  })
  model[c("blocks", "reml", "priors")] <- list(blocks, FALSE, NULL)
  pieces <- tmb_structure(model)
  pieces$randomArg <- NULL
  start <- pieces$parameters
  # With so large an SD, the effects' own density adds nothing to the gradient.
  start[paste0("theta", suffixes[parts])] <- 100
  objective <- tmb_objective(pieces, start, list())
  places <- setNames(objective$index[paste0("b", suffixes[parts])], parts)
  score <- function(moving, values) {
    shared <- intersect(c(pieces$key[["disp"]], "psi"), names(values))
    given <- c(values[shared], setNames(moving[parts], paste0("b", suffixes[parts])))
    gradient <- objective$gr(objective$restart(replace(start, names(given), given)))
    lapply(places, function(at) gradient[at])
  }
  list(score = score, obj = objective$obj)
}

# The scorer for a fit's curvature; none where a predictor is not linear in TMB's parameters, or
# where differences of the joint gradient cost less than another tape.
fit_scorer <- function(model, key) {
  parts <- intersect(c("cond", "zi"), names(model$parts))
  if (!all(field(model$blocks, "part") %in% parts, field(model$blocks, "structure") != "rr")) {
    return(NULL)
  }
  if (has_plain_scores(model)) return(list(score = plain_scorer(model, key), parts = parts))
  if (length(model$y) > many_records) c(taped_scorer(model, parts), list(parts = parts))
}
