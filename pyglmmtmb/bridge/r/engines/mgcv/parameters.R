# The parameters that mgcv keeps apart from its coefficients, on glmmTMB's scales, with errors.

# A random term's log SD, as gam.vcomp gives it: half the log of the scale over the penalty.
# GCV has no Hessian of a likelihood, and gets the error of the expected information instead.
gam_variance <- function(smooth, fit, route) {
  at <- match(smooth$label, names(fit$sp))
  own <- coefficients_of(smooth)
  scale <- Find(is.finite, c(fit$reml.scale, fit$sig2))
  found <- list(log_sd = unname(log(scale / (fit$sp[at] * smooth$S[[1]][1, 1])) / 2),
                error = 1 / sqrt(2 * sum(2 * fit$edf[own] - fit$edf1[own])),
                vanished = sum(fit$edf[own]) < 0.01)
  H <- fit$outer.info$hess
  if (route$method != "GCV.Cp" && !is.null(H)) {
    # bam's Hessian has no rows for the family's parameters, though gam.vcomp takes some off.
    theta <- if (route$bam) 0 else fit$family$n.theta %or% 0
    H <- as.matrix(H)[seq(theta + 1, NROW(H)), seq(theta + 1, NROW(H)), drop = FALSE]
    slope <- ((seq_len(nrow(H)) > length(fit$sp)) - (seq_len(nrow(H)) == at)) / 2
    found$error <- sqrt(sum((slope %*% symmetric_power(H, -1 / 2))^2))
  }
  if (found$vanished) found$error <- 0
  found
}

gam_theta <- function(block, variance) {
  parameters(theta_labels(block, 1), "theta", variance$log_sd,
             if (variance$vanished) "boundary" else "free")
}

gam_block <- function(variance, at) {
  sigma <- matrix(exp(2 * variance$log_sd))
  list(sigma = sigma, jacobian = 2 * sigma, params = at)
}

# A smooth may have several penalties, or none that is estimated, so it has no one variance.
unscaled_block <- function(rows) {
  list(sigma = diag(nrow(rows)), jacobian = matrix(0, nrow(rows)^2, 0), params = integer())
}

# The dispersion coefficient `disp`, the family's `extra` parameters, and their covariance V.
gam_parameters <- function(model, fit) {
  if (is.null(model$parts$disp) || !ncol(model$parts$disp$X)) {
    return(list(extra = parameters(), V = diag(0, 0)))
  }
  if (!inherits(fit$family, "extended.family")) {
    multiple <- dispersion_multiple(model)
    return(list(disp = multiple * log(fit$sig2), extra = parameters(),
                V = matrix(2 * multiple^2 / fit$df.residual)))
  }
  theta <- fit$family$getTheta(TRUE)
  x <- switch(model$family$name, tweedie = c(log(fit$sig2), qlogis(theta - 1)), rev(log(theta)))
  list(disp = x[1], extra = parameters(rep("psi1", length(x) - 1), "psi", x[-1]),
       V = family_covariance(model, fit$fitted.values, x))
}

# From the curvature of the likelihood with the means held, on a sample of the records.
family_covariance <- function(model, mu, x) {
  rows <- order(mu, model$y)[unique(round(seq(1, length(mu), length.out = 2000)))]
  y <- model$y[rows]
  m <- mu[rows]
  density <- switch(
    model$family$name,
    tweedie = function(x) mgcv::ldTweedie(y, m, p = 1 + plogis(x[2]), phi = exp(x[1]))[, 1],
    nbinom2 = function(x) dnbinom(y, size = exp(x), mu = m, log = TRUE),
    beta = function(x) dbeta(y, m * exp(x), (1 - m) * exp(x), log = TRUE),
    t = function(x) dt((y - m) / exp(x[1]), exp(x[2]), log = TRUE) - x[1]
  )
  loss <- function(x) -sum(model$weights[rows] * density(x)) * length(mu) / length(rows)
  H <- matrix(derivatives(loss, x, rep(1e-3, length(x)))$hessian, length(x))
  tcrossprod(symmetric_power(H, -1 / 2))
}
