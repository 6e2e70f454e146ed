# Parameters whose estimate lies at infinity: which they are, and where they are held.

# The coefficients that only the `extreme` records inform, and the directions that move only those.
beyond_reach <- function(X, extreme) {
  rest <- full_rank(take_rows(X, !extreme))
  list(held = !seq_len(ncol(X)) %in% rest$kept, directions = as.matrix(rest$null))
}

# Without overdispersion a negative binomial's size runs to infinity, where its density is lost in
# rounding. So do a beta-binomial's precision and the degrees of freedom of t. Past a million the
# fit is that of the limiting family, and the parameter is held at e^16 or below.
precision_limit <- function(objective, x) {
  model <- objective$model
  kind <- sub("truncated_", "", model$family$name)
  limit <- list(par = x, held = logical(length(x)))
  at <- objective$kinds == if (kind == "t") "psi" else objective$key
  if (!kind %in% c("nbinom1", "nbinom2", "betabinomial", "t") || !any(at)) return(limit)
  part <- if (kind == "t") list(X = unit_columns(1), offset = 0) else model$parts$disp
  sign <- if (kind == "nbinom1") -1 else 1
  log_size <- sign * fixed_predictor(part, x[at])
  if (kind == "nbinom1") log_size <- log_size + log(mean(model$y))
  extreme <- log_size > max(14, if (model$family$counts) log(1e3 * max(model$y)))
  if (!any(extreme)) return(limit)
  beyond <- beyond_reach(part$X, extreme)
  if (!any(beyond$held)) return(limit)
  back <- least_squares(part$X %*% beyond$directions, pmax(log_size - 16, 0) * extreme)
  limit$par[at] <- x[at] - sign * as.vector(beyond$directions %*% back)
  limit$held[at] <- beyond$held
  limit
}

# The coefficients that only move records whose chance of an extra zero is already 0 or 1, or
# whose truncated count is already certain to be 1. The Hessian `H` must be flat that way.
saturated_coefficients <- function(objective, x, H) {
  model <- objective$model
  held <- logical(length(x))
  truncated <- model$family$hurdle && model$family$counts && model$link == "log"
  for (name in c("zi", if (truncated) "cond")) {
    at <- objective$kinds == paste0("beta", suffixes[[name]])
    if (!any(at)) next
    part <- model$parts[[name]]
    eta <- fixed_predictor(part, x[at])
    extreme <- if (name == "zi") abs(eta) > 10 else eta < -10 & model$y == 1 | model$y == 0
    beyond <- beyond_reach(part$X, extreme)
    bend <- colSums(beyond$directions * (H[at, at, drop = FALSE] %*% beyond$directions))
    held[at] <- beyond$held & all(abs(bend) < 1e-2 * colSums(beyond$directions^2))
  }
  held
}

# Whether the objective's value is rounding error, or a spike of the Laplace approximation where
# the modes' Hessian is singular. Either way it moves when the parameters all but stay.
is_rough <- function(objective, x, value) {
  env <- objective$obj$env
  modes <- env$modes
  on.exit(env$modes <- modes)
  step <- 1e-7 * search_units(objective)
  nearby <- c(objective$fn(x - step), objective$fn(x + step))
  !isTRUE(all(abs(nearby - value) < 1e-3))
}
