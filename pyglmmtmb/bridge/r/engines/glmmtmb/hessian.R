# The Hessian of TMB's objective, and the covariance of the estimates.

# The joint likelihood's curvature in the coefficients, with the modes profiled out. It is X'WX
# less a Schur complement in an exponential family, and is otherwise found by differences.
coefficient_curvature <- function(objective, x, joint, beta) {
  model <- objective$model
  env <- objective$obj$env
  long <- objective$at(x)
  at <- objective$free[beta]
  size <- if (link_has_units(model)) max(abs(long[at]), 1e-12) else 1
  if (all(model$family$name %in% setdiff(quick_families, "nbinom1"), is.null(model$parts$zi),
          field(model$blocks, "part") == "cond")) {
    w <- observed_weights(model, env$parList(par = long), objective$key, size)
    J <- as.matrix(crossprod(model$parts$cond$X, scale_rows(model$parts$cond$X, w)))
  } else {
    here <- env$f(long, order = 1)[at]
    step <- 1e-7 * size
    ahead <- vapply(at, function(j) env$f(replace(long, j, long[j] + step), order = 1)[at], here)
    J <- matrix((ahead - here) / step, length(at))
  }
  if (!length(objective$random)) return(J)
  G <- joint$G[, beta, drop = FALSE]
  J - as.matrix(crossprod(sparse(G), solve_with(joint$L, G)))
}

# W: how fast each record's score, (y - mu) mu' / (phi V(mu)), falls as its predictor rises.
observed_weights <- function(model, values, key, size) {
  part <- model$parts$cond
  link <- make.link(model$link)
  Z <- random_matrix(model$blocks, length(model$y))
  eta <- part$offset + as.vector(part$X %*% values$beta + Z %*% values$b)
  phi <- if (model$family$name == "nbinom2") 1 else
    exp(fixed_predictor(model$parts$disp, values[[key]]) / dispersion_multiple(model))
  score <- function(eta) {
    mu <- link$linkinv(eta)
    (model$y - mu) * link$mu.eta(eta) / variance_function(model, mu, values[[key]], values$psi)
  }
  fall <- score(eta - 1e-5 * size) - score(eta + 1e-5 * size)
  model$weights * model$size * fall / (2e-5 * size * phi)
}

# The Hessian, by differences of TMB's gradient along the columns of `axes`. For the coefficients
# these are orthonormal in the joint curvature, where R's fixed step of 0.001 goes wrong.
# The Laplace term barely bends in the coefficients. So on a large fit the joint curvature stands
# for their block, if two scattered directions confirm it to 0.1% in a standard error.
outer_hessian <- function(objective, x, g, joint, large) {
  k <- length(x)
  model <- objective$model
  beta <- objective$kinds == "beta"
  sharp <- objective$kinds %in% c(objective$key, "psi")
  axes <- diag(ifelse(sharp, 1 / sqrt(length(model$y)), 0.05), k)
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
    ahead <- nudged(size * move)
    change <- if (large) ahead - g else (ahead - nudged(-size * move)) / 2
    as.vector(crossprod(axes, change)) / (1e-3 * size)
  }
  confirms <- function(ratio) {
    direction <- beta * ifelse((seq_len(k)^2 * ratio) %% 1 < 0.5, -1, 1)
    isTRUE(sqrt(sum((along(direction) - direction)[beta]^2)) < 2e-3)
  }
  trusted <- all(large, sum(beta) > 2, !is.null(root)) &&
    all(vapply(c(0.7548777, 0.5698403), confirms, NA))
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
  none <- list(joint = joint, V = matrix(NaN, k, k), flat = logical(k))
  if (!k) return(c(none, step = 0, positive = TRUE))
  local <- outer_hessian(objective, x, g, joint, large)
  axes <- local$axes
  flat <- none$flat
  V <- if (!any(limit)) invert_positive(local$H, 1e-6)
  if (is.null(V) && all(is.finite(local$H))) {
    natural <- backsolve(axes, diag(k))
    H <- crossprod(natural, local$H %*% natural)
    flat <- limit | saturated_coefficients(objective, x, H) |
      objective$kinds != "beta" & abs(diag(H)) < 1e-3 & abs(g) < 1e-4
    axes <- diag(k)[, !flat, drop = FALSE]
    if (any(flat)) V <- invert_positive(H[!flat, !flat, drop = FALSE], 1e-9)
  }
  if (is.null(V)) return(c(none, step = NaN, positive = FALSE))
  V <- axes %*% tcrossprod(V, axes)
  move <- -as.vector(V %*% g)
  list(joint = joint, V = V, move = move, step = sqrt(max(-sum(move * g), 0)), positive = TRUE,
       flat = flat)
}
