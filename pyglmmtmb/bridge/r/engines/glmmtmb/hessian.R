# The Hessian of TMB's objective, and the covariance of the estimates.

# The Hessian, by differences of TMB's gradient along the columns of `axes`. For the coefficients
# these are orthonormal in the joint curvature, where R's fixed step of 0.001 goes wrong.
# On a large fit the curvature from the records stands for their block, if TMB's gradient
# confirms it.
outer_hessian <- function(objective, x, g, joint, large) {
  k <- length(x)
  model <- objective$model
  beta <- if (large) is_coefficient(objective) else objective$kinds == "beta"
  sharp <- objective$kinds %in% c(objective$key, "psi")
  axes <- diag(ifelse(sharp, 1 / sqrt(length(model$y)), 0.05), k)
  root_of <- function(laplace) quietly(chol(joint_information(objective, x, joint, beta, laplace)))
  # The Laplace term's bend is approximate, and may fail near the edge of a link's range.
  root <- if (any(beta)) (if (large && length(objective$random)) root_of(TRUE)) %or% root_of(FALSE)
  if (!is.null(root)) axes[beta, beta] <- backsolve(root, diag(sum(beta)))
  env <- objective$obj$env
  modes <- env$modes
  control <- env$inner.control
  on.exit(list2env(list(modes = modes, inner.control = control), env))
  # The nudged modes are right to first order, which is all that a one-sided difference sees.
  if (large) env$inner.control$grad.tol <- Inf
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
  miss <- function(direction) along(replace(numeric(k), beta, direction))[beta] - direction
  trusted <- all(large, sum(beta) > 3, !is.null(root)) && is_slight(miss, sum(beta))
  H <- diag(k)
  columns <- which(!(trusted & beta))
  for (j in columns) H[, j] <- along(replace(numeric(k), j, 1))
  H[columns, trusted & beta] <- t(H[trusted & beta, columns, drop = FALSE])
  list(H = (H + t(H)) / 2, axes = axes)
}

# Whether the linear map `miss` stays under 0.2%, which is 0.1% in a standard error. The power
# method seeks its worst direction, from a scattered one that has about unit length along any.
is_slight <- function(miss, size) {
  direction <- sqrt(2) * sin(seq_len(size)^2)
  slight <- logical()
  while (length(slight) < 3 && sum(slight) < 2) {
    direction <- miss(direction)
    gain <- sqrt(sum(direction^2))
    if (!is.finite(gain) || gain == 0) return(is.finite(gain))
    slight <- c(slight, gain < 2e-3)
    direction <- direction / gain
  }
  all(slight[-1])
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
