# A quick approximate fit: penalised IRLS on the sparse design [X Z], with Schall's update of the
# variances at each step. `columns` lists the sets of columns that share a variance.

# `fit` has XZ, and the eta, variances and fields' log `range` to start from.
# It may be an earlier working fit.
working_fit <- function(model, columns, variance, fit) {
  offset <- model$parts$cond$offset
  scaled <- !is.null(model$parts$disp)
  df <- length(offset) - ncol(model$parts$cond$X)
  step <- list(updated = fit$variances, widen = 0)
  for (iteration in 1:25) {
    work <- working_response(model, fit$eta, variance)
    if (iteration == 1) phi <- if (scaled) first_dispersion(work, fit, offset) else 1
    fit$range <- fit$range + step$widen
    prior <- if (length(fit$range)) working_prior(model, fit$range)
    step <- schall_step(fit$XZ, work$z, work$w / phi, columns, step$updated, step$L, prior)
    fitted <- as.vector(fit$XZ %*% step$coef)
    moved <- sqrt(sum(work$w / phi * (fitted + offset - fit$eta)^2))
    fit[c("eta", "variances")] <- list(fitted + offset, step$variances)
    if (iteration > 1 && max(step$change, moved / 5) < 0.3) break
    fit$variances <- step$updated
    if (scaled) phi <- sum(work$w * (work$z - fitted)^2) / max(df - sum(step$df), 1)
  }
  c(fit[c("XZ", "eta", "variances", "range")], step[c("coef", "L")],
    list(dispersion = phi, information = if (length(columns)) average_information(step, columns)))
}

# The response z = eta + (y - mu) / mu', less the offset, and its weights mu'^2 / V(mu).
working_response <- function(model, eta, variance) {
  link <- make.link(model$link)
  mu <- link$linkinv(eta)
  slope <- link$mu.eta(eta)
  prior <- model$weights * model$size * !(model$family$hurdle & model$y == 0)
  list(z = eta - model$parts$cond$offset + (model$y - mu) / slope,
       w = prior * slope^2 / variance(mu))
}

# With no earlier fit, half of the variation in z is taken for residual.
first_dispersion <- function(work, fit, offset) {
  around <- function(centre) mean(work$w * (work$z - centre)^2)
  if (is.null(fit$coef)) around(weighted.mean(work$z, work$w)) / 2 else around(fit$eta - offset)
}

# Solve Henderson's equations, reusing the pattern of their factor L. Each variance is `updated` to
# its effects' sum of squares over their effective `df`, a `change` of so many standard errors.
# Fields have a `prior` correlation, from working_prior(), and their log range should `widen`.
schall_step <- function(XZ, z, w, columns, variances, L, prior = NULL) {
  sum_by <- function(x) vapply(columns, function(at) sum(x[at]), 0)
  counts <- lengths(columns)
  weighted <- scale_rows(XZ, sqrt(w))
  H <- crossprod(weighted)
  exposure <- sum_by(Matrix::diag(H)) / counts
  # A variance starts no nearer zero than this, because the gradient in log SD vanishes there.
  least <- 0.05 / exposure
  variances <- pmax(filled(variances, 4 / exposure), least)
  penalty <- replace(numeric(ncol(XZ)), unlist(columns), rep(1 / variances, counts))
  if (is.null(prior)) Matrix::diag(H) <- Matrix::diag(H) + penalty else
    H <- H + scale_rows(prior$Q, penalty)
  L <- if (is.null(L)) factorise(H) else Matrix::update(L, Matrix::forceSymmetric(H))
  coef <- as.vector(solve_with(L, crossprod(weighted, z * sqrt(w))))
  # For each column, its part of E(b' A b).
  traces <- lapply(prior[c("Q", "slope")] %or% list(Q = unit_columns(ncol(XZ))), inverse_times, L)
  squares <- function(A) if (is.null(A)) coef^2 else coef * as.vector(A %*% coef)
  df <- pmax(counts - sum_by(traces$Q) / variances, 1e-6)
  updated <- pmax(sum_by(squares(prior$Q)) / df, least)
  step <- list(weighted = weighted, L = L, coef = coef, df = df, variances = variances, widen = 0,
               updated = updated, change = abs(log(updated / variances)) * df / sqrt(2 * counts))
  if (is.null(prior)) return(step)
  # The range is so tied to the variances that all take one Newton step together.
  step$turned <- -prior$turn(coef) / 2
  pull <- prior$logdet_slope - sum(penalty * (traces$slope + squares(prior$slope)))
  score <- c(sum_by(squares(prior$Q)) / variances - df, pull / 2)
  move <- solve(average_information(step, columns) + diag(0.5, length(score)), score)
  move <- move / max(1, abs(move))
  replace(step, c("updated", "widen", "change"), list(
    pmax(variances * exp(2 * move[seq_along(columns)]), least), move[length(move)],
    sqrt(abs(sum(move * score)))
  ))
}

# The average information for the log SDs, 2 Q' P Q. A column of Q is one set's part of the fit,
# and P takes residuals from Henderson's equations. Fields add a column for their log range.
average_information <- function(step, columns) {
  W <- step$weighted
  Q <- vapply(columns, function(at) as.vector(W[, at, drop = FALSE] %*% step$coef[at]),
              numeric(nrow(W)))
  if (!is.null(step$turned)) Q <- cbind(Q, as.vector(W %*% step$turned))
  shared <- as.matrix(crossprod(W, Q))
  2 * (crossprod(Q) - crossprod(shared, solve_with(step$L, shared)))
}
