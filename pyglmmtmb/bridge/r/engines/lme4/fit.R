# The lme4 engine: lmer, glmer, and penalised quasi-likelihood. It builds on the stats engine.

fit_lme4 <- function(model) {
  # With every random term held at zero, lme4 has nothing to fit.
  method <- if (!length(model$blocks)) fit_stats else if (model$pql) fit_pql else
    if (is_linear(model)) fit_lmer else fit_glmer
  fit <- method(model)
  if (model$pql) fit$loglik <- NaN
  fit
}

# Schall's algorithm: a weighted linear mixed fit of the working response, until it settles.
fit_pql <- function(model) {
  model <- as_rate(model)
  part <- model$parts$cond
  family <- glm_family(model)
  working <- replace(model, "control", list(list()))
  eta <- suppressWarnings(run_glm(working))$linear.predictors
  Z <- random_matrix(model$blocks, length(eta))
  theta <- NULL
  for (iteration in seq_len(model$control$max_iter %or% 50)) {
    mu <- family$linkinv(eta)
    slope <- family$mu.eta(eta)
    working$y <- eta + (model$y - mu) / slope
    working$weights <- model$weights * model$size * slope^2 / family$variance(mu)
    if (!all(is.finite(working$y) & is.finite(working$weights) & working$weights > 0)) {
      fail("fit", "PQL left the range of the link function. Use the log link, or fewer terms.")
    }
    fit <- fit_lmer(working, theta, errors = FALSE)
    theta <- ifelse(fit$theta == 0, 0.01, fit$theta)
    previous <- eta
    eta <- as.vector(part$X %*% fit$coef$cond + Z %*% (fit$loadings %*% fit$u)) + part$offset
    change <- sqrt(sum(working$weights * (eta - previous)^2)) / exp(fit$coef$disp)
    if (change < 1e-3) break
  }
  fit <- fit_lmer(working, fit$theta)
  multiple <- 2 * dispersion_multiple(model)
  at <- ncol(part$X) + 1
  fit$coef$disp <- multiple * fit$coef$disp
  fit$V[at, ] <- multiple * fit$V[at, ]
  fit$V[, at] <- multiple * fit$V[, at]
  fit$route <- "PQL"
  fit$checks$optimiser <- fit$checks$optimiser && change < 1e-3
  fit$checks$message <- paste(iteration, "PQL iterations")
  fit
}
