# Finding the optimum of TMB's objective.
# Distances are in standard errors, so nothing here depends on the units of a covariate.

# Above this many records a gradient is dear: differences are one-sided, and shortcuts are tried.
many_records <- 1000

# BFGS from a good start with a good inverse Hessian `B`. It asks for gradients only.
# NULL if it stalls. `renew(x, B)` gives a better B, and is asked again after each long way.
quasi_newton <- function(objective, x, B, tolerance, renew = NULL) {
  g <- objective$gr(x)
  travelled <- Inf
  for (iteration in 1:80) {
    if (!is.null(renew) && travelled > sqrt(length(objective$model$y)) / 20) {
      B <- renew(x, B)
      travelled <- 0
    }
    move <- -as.vector(B %*% g)
    slope <- sum(move * g)
    if (!is.finite(slope)) break
    if (sqrt(abs(slope)) < tolerance) {
      return(list(par = x, gradient = g, ok = TRUE,
                  message = paste("converged in", iteration, "quasi-Newton steps")))
    }
    step <- line_step(objective, x, move, slope)
    if (is.null(step)) break
    s <- step$move
    y <- step$gradient - g
    sy <- sum(s * y)
    if (sy > 1e-10 * abs(slope)) {
      z <- as.vector(B %*% y)
      B <- B + (1 + sum(y * z) / sy) * tcrossprod(s) / sy -
        (tcrossprod(z, s) + tcrossprod(s, z)) / sy
    }
    travelled <- travelled + sqrt(abs(sy))
    x <- x + s
    g <- step$gradient
  }
}

# Shorten `move` until it does not end far up the other side of the valley.
line_step <- function(objective, x, move, slope) {
  size <- min(1, 1 / max(abs(move[objective$kinds != "beta"]), 0))
  for (attempt in 1:8) {
    ahead <- objective$gr(x + size * move)
    rise <- sum(move * ahead)
    if (is.finite(rise) && rise < -0.8 * slope) return(list(move = size * move, gradient = ahead))
    size <- size * if (is.finite(rise)) max(slope / (slope - rise), 0.1) else 0.25
  }
}

search_units <- function(objective) {
  ifelse(objective$kinds == "beta", predictor_unit(objective$model), 1)
}

# glmmTMB's own optimiser, or optim's BFGS if the user asks. `unit` is each parameter's scale.
standard_search <- function(objective, x, control, unit = search_units(objective)) {
  if (!length(x)) return(list(par = x, ok = TRUE, message = "nothing to optimise"))
  limit <- control$max_iter %or% 1000
  best <- list(objective = Inf)
  fn <- function(x) {
    value <- objective$fn(x)
    if (isTRUE(value < best$objective)) best <<- list(par = x, objective = value)
    if (is.finite(value)) value else Inf
  }
  search <- function() {
    if (identical(control$optimizer, "BFGS")) {
      settings <- with_settings(control, maxit = limit, reltol = 1e-12, parscale = unit)
      return(optim(x, fn, objective$gr, method = "BFGS", control = settings))
    }
    settings <- with_settings(control, iter.max = limit, eval.max = 2 * limit + 20)
    nlminb(x, fn, objective$gr, scale = 1 / unit, control = settings)
  }
  # A gradient that is not finite stops nlminb, as when a parameter runs to infinity. That is a
  # fit that did not converge, and its best point says which parameter it was.
  found <- tryCatch(search(), error = function(e) {
    if (is.null(best$par) || !grepl("gradient", conditionMessage(e))) stop(e)
    list(par = best$par, convergence = 1, message = conditionMessage(e))
  })
  list(par = found$par, ok = found$convergence == 0, message = found$message %or% "optim stopped")
}

# Search again from `x`, moving only the parameters that are not `held`.
search_holding <- function(objective, x, held) {
  whole <- function(z) replace(x, !held, z)
  rest <- list(fn = function(z) objective$fn(whole(z)),
               gr = function(z) objective$gr(whole(z))[!held])
  found <- standard_search(rest, x[!held], list(), search_units(objective)[!held])
  replace(found, "par", list(whole(found$par)))
}

# Finish a search with Newton steps, unless the user has limited it, and judge the result.
finish <- function(objective, found, large, polish) {
  limit <- precision_limit(objective, found$par)
  # Rounding error past the limit may have led the other parameters astray.
  if (polish && any(limit$par != found$par)) {
    found <- search_holding(objective, limit$par, limit$held)
    limit$par <- found$par
  }
  x <- limit$par
  g <- if (any(limit$held) || is.null(found$gradient)) objective$gr(x) else found$gradient
  end <- newton_steps(objective, x, g, large, limit$held, if (polish) 3 else 0)
  # nlminb calls a flat direction "false convergence"; the step and the Hessian know better.
  ok <- found$ok || polish && isTRUE(end$step < 0.01)
  converged <- all(ok, end$positive, end$step < 0.05, is.finite(end$value))
  c(end, list(long = objective$at(end$par), converged = converged,
              rough = !converged && is_rough(objective, end$par, end$value),
              checks = convergence(ok, found$message, end$step, end$positive)))
}

# Take at `most` so many Newton steps, while they gain. Returns the last assessment, and the point.
newton_steps <- function(objective, x, g, large, held, most) {
  env <- objective$obj$env
  value <- objective$fn(x)
  for (taken in 0:most) {
    local <- assess(objective, x, g, large, held)
    if (any(taken == most, !local$positive, local$step < 1e-7)) break
    modes <- env$modes
    ahead <- objective$fn(x + local$move)
    if (!isTRUE(ahead <= value + 1e-9)) {
      env$modes <- modes
      break
    }
    x <- x + local$move
    value <- ahead
    if (local$step < 3e-3) break
    g <- objective$gr(x)
  }
  c(local, list(par = x, value = value))
}
