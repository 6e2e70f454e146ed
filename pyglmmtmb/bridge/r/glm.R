# Generalised models outside glmmTMB: glm.fit, and penalised quasi-likelihood.

is_linear <- function(model) model$family$name == "gaussian" && model$link == "identity"

fit_stats <- function(model) if (is_linear(model)) fit_lm(model) else fit_glm(model)

fit_lme4 <- function(model) if (is_linear(model)) fit_lmer(model) else fit_glmer(model)

variance_power <- function(model) {
  switch(model$family$name, gaussian = 0, poisson = , quasipoisson = 1, gamma = 2,
         inverse_gaussian = 3, tweedie = model$power)
}

power_link <- function(theta) {
  structure(list(linkfun = function(mu) mu^theta, linkinv = function(eta) eta^(1 / theta),
                 mu.eta = function(eta) eta^(1 / theta - 1) / theta,
                 valideta = function(eta) all(is.finite(eta) & eta > 0), name = "power"),
            class = "link-glm")
}

link_of <- function(model) if (model$link == "power") power_link(model$link_power) else make.link(model$link)

# The quasi-likelihood family with variance mu^power.
power_family <- function(power, link) {
  integral <- function(y, mu, a) if (a == 0) log(y / mu) else (y^a - mu^a) / a
  deviance <- function(y, mu, wt) {
    2 * wt * pmax(ifelse(y == 0, 0, y * integral(y, mu, 1 - power)) - integral(y, mu, 2 - power), 0)
  }
  quasi(link, list(
    name = "power", varfun = function(mu) mu^power, validmu = function(mu) all(is.finite(mu) & mu > 0),
    dev.resids = deviance, initialize = expression(n <- rep.int(1, nobs), mustart <- (y + mean(y)) / 2)))
}

glm_family <- function(model) {
  link <- link_of(model)
  if (model$family$name == "tweedie") return(power_family(model$power, link))
  getExportedValue("stats", model$family$r_name)(link)
}

# Under a power link a log offset is an exposure, mu = E eta^(1/theta) (Candy's model 4).
# That is the model of y / E with prior weights E^(2 - lambda).
as_rate <- function(model) {
  exposure <- exp(model$whole$parts$cond$given_offset[model$whole$used])
  if (model$link != "power" || all(exposure == 1)) return(model)
  model$y <- model$y / exposure
  model$weights <- model$weights * exposure^(2 - variance_power(model))
  model$parts$cond$offset <- model$parts$cond$offset - log(exposure)
  model$rate <- TRUE
  model
}

starting_mean <- function(model) {
  y <- model$y
  if (model$family$support[2] == 1) (model$size * y + 0.5) / (model$size + 1) else
    if (model$link == "identity" && model$family$support[1] < 0) y else (pmax(y, 0) + mean(pmax(y, 0))) / 2
}

run_glm <- function(model) {
  part <- model$parts$cond
  X <- dense_design(model, part$X)
  family <- glm_family(model)
  if (isTRUE(model$rate) && model$family$name == "poisson") family <- power_family(1, link_of(model))
  run <- function(control = list(epsilon = 1e-12, maxit = model$control$max_iter %or% 200), ...) {
    glm.fit(X, model$y, model$weights * model$size, offset = part$offset, family = family,
            control = control, ...)
  }
  given <- part$start[part$kept]
  if (length(given) && !anyNA(given) && !model$lenient) return(run(start = solve(as.matrix(part$transform), given), mustart = starting_mean(model)))
  fit <- tryCatch(run(mustart = starting_mean(model)), error = function(e) {
    # The first step left the link's range. From a constant mean, glm.fit can halve its steps.
    flat <- rep(weighted.mean(model$y, model$weights), length(model$y))
    run(start = qr.solve(X, family$linkfun(flat) - part$offset), mustart = flat)
  })
  if (is_limited(model$control) || !glm_on_boundary(fit)) return(fit)
  # Near a boundary further steps can overshoot, so try glm()'s own start and its earlier stop.
  # The steps are the same on any basis of the columns.
  plain <- quietly(run(control = list()))
  if (isTRUE(plain$deviance < fit$deviance - 1e-6)) plain else fit
}

glm_on_boundary <- function(fit) {
  edge <- pmin(abs(fit$fitted.values), abs(1 - fit$fitted.values)) < 1e-8
  !fit$converged || fit$boundary || any(edge)
}

# The dispersion coefficient is this multiple of log(phi), where Var(y) = phi V(mu).
dispersion_multiple <- function(model) switch(model$family$name, gaussian = 0.5, gamma = -1, 1)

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
  loglik <- if (isTRUE(model$rate)) NaN else fit$rank + scaled - fit$aic / 2
  if (model$family$name == "binomial") {
    loglik <- sum(model$weights * dbinom(round(model$y * model$size), model$size, fit$fitted.values, log = TRUE))
  }
  list(coef = list(cond = fit$coefficients, disp = if (scaled) multiple * log(phi)),
       V = as.matrix(block_diagonal(V %or% matrix(NaN, p, p), diag(2 * multiple^2 / df, as.integer(scaled)))),
       loglik = if (is.na(loglik)) NaN else loglik, route = "glm",
       checks = convergence(!p || fit$converged && !fit$boundary, paste(fit$iter, "iterations"),
                            if (is.null(V)) NaN else sqrt(sum(score * (V %*% score))), !is.null(V)))
}

# Schall's algorithm: a weighted linear mixed fit of the working response, until it settles.
fit_pql <- function(model) {
  model <- as_rate(model)
  part <- model$parts$cond
  family <- glm_family(model)
  eta <- suppressWarnings(run_glm(replace(model, "control", list(list()))))$linear.predictors
  Z <- random_matrix(model$blocks, length(eta))
  working <- replace(model, "control", list(list()))
  fit <- NULL
  for (iteration in seq_len(model$control$max_iter %or% 50)) {
    mu <- family$linkinv(eta)
    slope <- family$mu.eta(eta)
    working$y <- eta + (model$y - mu) / slope
    working$weights <- model$weights * model$size * slope^2 / family$variance(mu)
    if (!all(is.finite(working$y) & is.finite(working$weights) & working$weights > 0)) {
      fail("fit", "PQL left the range of the link function. Use the log link, or fewer terms.")
    }
    fit <- fit_lmer(working, if (!is.null(fit)) ifelse(fit$theta == 0, 0.01, fit$theta), errors = FALSE)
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
  fit$loglik <- NaN
  fit$route <- "PQL"
  fit$checks$optimiser <- fit$checks$optimiser && change < 1e-3
  fit$checks$message <- paste(iteration, "PQL iterations")
  fit
}
