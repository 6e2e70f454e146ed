# Finding the optimum of TMB's objective, and its Hessian there.
# Distances are in standard errors, so nothing here depends on the units of a covariate.

# Above this many records a gradient is dear: differences are one-sided, and shortcuts are tried.
many_records <- 3000

# BFGS from a good start with a good inverse Hessian `B`. It asks for gradients only.
quasi_newton <- function(objective, x, B, tolerance) {
  bounded <- objective$kinds != "beta"
  g <- objective$gr(x)
  for (iteration in 1:80) {
    move <- -as.vector(B %*% g)
    slope <- sum(move * g)
    if (!is.finite(slope)) break
    if (sqrt(abs(slope)) < tolerance) {
      return(list(par = x, gradient = g, ok = TRUE, message = paste("converged in", iteration, "quasi-Newton steps")))
    }
    size <- min(1, 1 / max(abs(move[bounded]), 0))
    for (attempt in 1:8) {
      ahead <- objective$gr(x + size * move)
      rise <- sum(move * ahead)
      if (is.finite(rise) && rise < -0.8 * slope) break
      size <- size * if (is.finite(rise)) max(slope / (slope - rise), 0.1) else 0.25
      ahead <- NULL
    }
    if (is.null(ahead)) break
    s <- size * move
    y <- ahead - g
    if (sum(s * y) > 1e-10 * abs(slope)) {
      By <- as.vector(B %*% y)
      B <- B + (1 + sum(y * By) / sum(s * y)) * tcrossprod(s) / sum(s * y) -
        (tcrossprod(By, s) + tcrossprod(s, By)) / sum(s * y)
    }
    x <- x + s
    g <- ahead
  }
  list(par = x, ok = FALSE, message = "the quasi-Newton search stalled")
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
      settings <- utils::modifyList(list(maxit = limit, reltol = 1e-12, parscale = unit), control$optCtrl %or% list())
      return(optim(x, fn, objective$gr, method = "BFGS", control = settings))
    }
    settings <- utils::modifyList(list(iter.max = limit, eval.max = 2 * limit + 20), control$optCtrl %or% list())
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

# The joint likelihood's curvature in the coefficients, with the modes profiled out. It is X'WX
# less a Schur complement in an exponential family, and is otherwise found by differences.
coefficient_curvature <- function(objective, x, joint, beta) {
  model <- objective$model
  env <- objective$obj$env
  long <- objective$at(x)
  at <- objective$free[beta]
  size <- if (link_has_units(model)) max(abs(long[at]), 1e-12) else 1
  if (model$family$name %in% setdiff(quick_families, "nbinom1") && is.null(model$parts$zi) &&
      all(field(model$blocks, "part") == "cond")) {
    values <- env$parList(par = long)
    part <- model$parts$cond
    link <- make.link(model$link)
    eta <- part$offset + as.vector(part$X %*% values$beta + random_matrix(model$blocks, length(model$y)) %*% values$b)
    phi <- if (model$family$name == "nbinom2") 1 else
      exp(dispersion_predictor(model, values[[objective$key]]) / dispersion_multiple(model))
    score <- function(eta) {
      mu <- link$linkinv(eta)
      (model$y - mu) * link$mu.eta(eta) / variance_function(model, mu, values[[objective$key]], values$psi)
    }
    w <- model$weights * model$size * (score(eta - 1e-5 * size) - score(eta + 1e-5 * size)) / (2e-5 * size * phi)
    J <- as.matrix(crossprod(part$X, scale_rows(part$X, w)))
  } else {
    here <- env$f(long, order = 1)[at]
    step <- 1e-7 * size
    J <- matrix(vapply(at, function(j) (env$f(replace(long, j, long[j] + step), order = 1)[at] - here) / step, here), length(at))
  }
  if (!length(objective$random)) return(J)
  G <- joint$G[, beta, drop = FALSE]
  J - as.matrix(crossprod(sparse(G), solve_with(joint$L, G)))
}

# The Hessian, by differences of TMB's gradient along the columns of `axes`. For the coefficients
# these are orthonormal in the joint curvature, where R's fixed step of 0.001 goes wrong.
# The Laplace term barely bends in the coefficients. So on a large fit the joint curvature stands
# for their block, if two scattered directions confirm it to 0.1% in a standard error.
outer_hessian <- function(objective, x, g, joint, large) {
  k <- length(x)
  model <- objective$model
  beta <- objective$kinds == "beta"
  axes <- diag(ifelse(objective$kinds %in% c(objective$key, "psi"), 1 / sqrt(length(model$y)), 0.05), k)
  root <- if (any(beta)) quietly(chol(coefficient_curvature(objective, x, joint, beta)))
  if (!is.null(root)) axes[beta, beta] <- backsolve(root, diag(sum(beta)))
  env <- objective$obj$env
  modes <- env$modes
  on.exit(env$modes <- modes)
  nudged <- function(move) {
    if (length(modes)) env$modes <- modes - as.vector(solve_with(joint$L, joint$G %*% move))
    objective$gr(x + move)
  }
  along <- function(direction) {
    move <- as.vector(axes %*% direction) * 1e-3
    # On a log or logit scale a nearly flat direction has an enormous error: keep its step short.
    size <- if (link_has_units(model)) 1 else min(1, 1e-2 / max(abs(move)))
    change <- if (large) nudged(size * move) - g else (nudged(size * move) - nudged(-size * move)) / 2
    as.vector(crossprod(axes, change)) / (1e-3 * size)
  }
  trusted <- large && sum(beta) > 2 && !is.null(root) && all(vapply(c(0.7548777, 0.5698403), function(ratio) {
    direction <- beta * ifelse((seq_len(k)^2 * ratio) %% 1 < 0.5, -1, 1)
    isTRUE(sqrt(sum((along(direction) - direction)[beta]^2)) < 2e-3)
  }, NA))
  H <- diag(k)
  columns <- which(!(trusted & beta))
  for (j in columns) H[, j] <- along(replace(numeric(k), j, 1))
  H[columns, trusted & beta] <- t(H[trusted & beta, columns, drop = FALSE])
  list(H = (H + t(H)) / 2, axes = axes)
}

# The covariance of the outer parameters, and the Newton step that is left.
# A variance at zero, or a correlation at one, lies at infinity on glmmTMB's scale, where the
# surface is flat and the sign of its curvature is noise. Such parameters are held.
assess <- function(objective, x, g, large, limit) {
  joint <- joint_curvature(objective, x)
  k <- length(x)
  if (!k) return(list(joint = joint, V = diag(0), move = x, step = 0, positive = TRUE, flat = logical()))
  local <- outer_hessian(objective, x, g, joint, large)
  axes <- local$axes
  flat <- logical(k)
  V <- if (!any(limit)) invert_positive(local$H, 1e-6)
  if (is.null(V) && all(is.finite(local$H))) {
    natural <- backsolve(axes, diag(k))
    H <- crossprod(natural, local$H %*% natural)
    flat <- limit | saturated_coefficients(objective, x, H) |
      objective$kinds != "beta" & abs(diag(H)) < 1e-3 & abs(g) < 1e-4
    axes <- diag(k)[, !flat, drop = FALSE]
    if (any(flat)) V <- invert_positive(H[!flat, !flat, drop = FALSE], 1e-9)
  }
  if (is.null(V)) return(list(joint = joint, V = matrix(NaN, k, k), step = NaN, positive = FALSE, flat = logical(k)))
  V <- axes %*% tcrossprod(V, axes)
  move <- -as.vector(V %*% g)
  list(joint = joint, V = V, move = move, step = sqrt(max(-sum(move * g), 0)), positive = TRUE, flat = flat)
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
  value <- objective$fn(x)
  for (round in 1:4) {
    local <- assess(objective, x, g, large, limit$held)
    if (!polish || !local$positive || local$step < 1e-7 || round == 4) break
    modes <- objective$obj$env$modes
    ahead <- objective$fn(x + local$move)
    if (!isTRUE(ahead <= value + 1e-9)) {
      assign("modes", modes, objective$obj$env)
      break
    }
    x <- x + local$move
    value <- ahead
    if (local$step < 3e-3) break
    g <- objective$gr(x)
  }
  # nlminb calls a flat direction "false convergence"; the step and the Hessian know better.
  ok <- found$ok || polish && isTRUE(local$step < 0.01)
  converged <- ok && local$positive && local$step < 0.05 && is.finite(value)
  c(local, list(par = x, long = objective$at(x), value = value, converged = converged,
                rough = !converged && is_rough(objective, x, value),
                checks = convergence(ok, found$message, local$step, local$positive)))
}
