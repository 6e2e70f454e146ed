# Linear models, by lm.fit.

# A Gaussian likelihood depends on the records only through cross-products. Records with the
# same row of Z collapse to their mean, and the deviations from those means to p + 1 rows.
collapse_rows <- function(X, y, weights, blocks) {
  n <- length(y)
  p <- ncol(X)
  shrink <- n * p > 2e5
  if (shrink) {
    slopes <- lapply(Filter(function(block) !identical(block$names, "(Intercept)"), blocks),
                     function(block) as.matrix(block$R))
    id <- row_groups(c(field(blocks, "codes"), slopes), n)
    shrink <- max(id) + p + 1 < n / 2
  }
  root <- sqrt(weights)
  X <- scale_rows(X, root)
  if (!shrink) return(list(X = X, y = y * root, rows = seq_len(n), root = root, shift = numeric(p)))
  # Cross-products of least-squares residuals keep the digits that those of y would lose.
  shift <- least_squares(X, y * root)
  both <- cbind(X, y * root - as.vector(X %*% shift))
  total <- sqrt(as.vector(rowsum(weights, id)))
  means <- as.matrix(columnwise(root / total[id], id - 1, 0:n, length(total)) %*% both)
  # Each column counts alike, or a response in grams would swamp the design.
  gram <- as.matrix(crossprod(both))
  size <- pmax(sqrt(diag(gram)), .Machine$double.xmin^0.25)
  within <- eigen((gram - crossprod(means)) / tcrossprod(size), symmetric = TRUE)
  both <- rbind(means, t(within$vectors * size) * sqrt(pmax(within$values, 0)))
  list(X = both[, seq_len(p), drop = FALSE], y = both[, p + 1], shift = shift,
       rows = c(which(!duplicated(id)), rep(1L, p + 1)), root = c(total, numeric(p + 1)))
}

# -2 log L with the residual variance profiled out, as in lme4.
profiled_deviance <- function(logdet, rss, df) logdet + df * (1 + log(2 * pi * rss / df))

fit_lm <- function(model) {
  part <- model$parts$cond
  small <- collapse_rows(part$X, model$y - part$offset, model$weights, list())
  fit <- lm.fit(dense_design(model, small$X), small$y, tol = 1e-12)
  n <- length(model$y)
  p <- ncol(part$X)
  rss <- sum(fit$residuals^2)
  root <- if (p) qr.R(fit$qr) else diag(0)
  logdet <- model$reml * 2 * sum(log(abs(diag(root)))) - sum(log(model$weights))
  V <- block_diagonal(if (p) chol2inv(root) * rss / (n - p) else root, 1 / (2 * (n - p)))
  list(coef = list(cond = fit$coefficients + small$shift, disp = log(rss / (n - p)) / 2),
       V = as.matrix(V), loglik = -profiled_deviance(logdet, rss, n - model$reml * p) / 2,
       checks = convergence(TRUE, "least squares", 0, TRUE), route = "lm")
}
