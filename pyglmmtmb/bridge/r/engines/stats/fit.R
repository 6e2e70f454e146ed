# The stats engine: models without random terms. Generalised ones are fitted here, by glm.fit.

fit_stats <- function(model) if (is_linear(model)) fit_lm(model) else fit_glm(model)

# glm from the coefficients `given`, with the others as near as they can bring it to `eta`.
# NULL if only some were given and they lead nowhere, so that glm's own start is tried.
from_given_start <- function(run, model, given, eta) {
  part <- model$parts$cond
  transform <- as.matrix(part$transform)
  unknown <- is.na(given)
  if (!any(unknown)) return(run(solve(transform, given)))
  X <- as.matrix(part$X) %*% solve(transform)
  left <- eta - part$offset - X[, !unknown, drop = FALSE] %*% given[!unknown]
  given[unknown] <- qr.coef(qr(X[, unknown, drop = FALSE]), left)
  fit <- quietly(run(solve(transform, given)))
  if (is_limited(model$control) || isTRUE(fit$converged)) fit
}

run_glm <- function(model) {
  part <- model$parts$cond
  X <- dense_design(model, part$X)
  family <- glm_family(model)
  if (isTRUE(model$rate) && model$family$name == "poisson") {
    family <- power_family(1, link_of(model))
  }
  run <- function(start = NULL, mustart = starting_mean(model),
                  control = list(epsilon = 1e-12, maxit = model$control$max_iter %or% 200)) {
    glm.fit(X, model$y, model$weights * model$size, start, mustart = mustart, offset = part$offset,
            family = family, control = control)
  }
  given <- part$start[part$kept]
  if (!model$lenient && !all(is.na(given))) {
    fit <- from_given_start(run, model, given, family$linkfun(starting_mean(model)))
    if (!is.null(fit)) return(fit)
  }
  fit <- tryCatch(run(), error = function(e) {
    # The first step left the link's range. From a constant mean, glm.fit can halve its steps.
    flat <- rep(weighted.mean(model$y, model$weights), length(model$y))
    run(qr.solve(X, family$linkfun(flat) - part$offset), flat)
  })
  if (is_limited(model$control) || !glm_on_boundary(fit)) return(fit)
  # Near a boundary further steps can overshoot, so try glm()'s own start and its earlier stop.
  # The steps are the same on any basis of the columns.
  plain <- quietly(run(mustart = NULL, control = list()))
  if (isTRUE(plain$deviance < fit$deviance - 1e-6)) plain else fit
}

glm_on_boundary <- function(fit) {
  edge <- pmin(abs(fit$fitted.values), abs(1 - fit$fitted.values)) < 1e-8
  !fit$converged || fit$boundary || any(edge)
}

# The binomial's is summed here, since glm would take prior weights for more trials.
glm_loglik <- function(model, fit) {
  if (model$family$name == "binomial") {
    successes <- round(model$y * model$size)
    return(sum(model$weights * dbinom(successes, model$size, fit$fitted.values, log = TRUE)))
  }
  if (isTRUE(model$rate)) NaN else fit$rank + (!is.null(model$parts$disp)) - fit$aic / 2
}

# The covariance is phi (X'WX)^-1, with Pearson's phi, whose log has variance 2 / df.
fit_glm <- function(model) {
  model <- as_rate(model)
  fit <- run_glm(model)
  p <- length(fit$coefficients)
  df <- fit$df.residual
  scaled <- !is.null(model$parts$disp)
  phi <- if (scaled) sum(fit$weights * fit$residuals^2) / df else 1
  X <- scale_rows(model$parts$cond$X, sqrt(fit$weights))
  V <- invert_positive(as.matrix(crossprod(X)) / phi, 1e-14)
  score <- as.vector(crossprod(X, sqrt(fit$weights) * fit$residuals)) / phi
  multiple <- dispersion_multiple(model)
  loglik <- glm_loglik(model, fit)
  list(coef = list(cond = fit$coefficients, disp = if (scaled) multiple * log(phi)),
       V = as.matrix(block_diagonal(V %or% matrix(NaN, p, p), diag(2 * multiple^2 / df, +scaled))),
       loglik = if (is.na(loglik)) NaN else loglik, route = "glm",
       checks = convergence(!p || fit$converged && !fit$boundary, paste(fit$iter, "iterations"),
                            if (is.null(V)) NaN else sqrt(sum(score * (V %*% score))), !is.null(V)))
}
