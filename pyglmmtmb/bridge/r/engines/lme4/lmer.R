# Linear mixed models, on lme4's own deviance function.

# The profiled deviance in theta, as `objective`. Its two `pieces` are the log-determinant and the
# penalised residual sum of squares. `state` is lme4's, at the theta last tried.
lmer_problem <- function(model) {
  part <- model$parts$cond
  p <- ncol(part$X)
  df <- length(model$y) - model$reml * p
  # The mean weight belongs to the residual variance; left in, it would set the scale of theta.
  unit <- mean(model$weights)
  weights <- model$weights / unit
  small <- collapse_rows(part$X, model$y - part$offset, weights, model$blocks)
  terms <- lme4_terms(model$blocks, small$rows, small$root)
  setup <- lme4::lFormula(reformulate(terms$bars, "y"), as_frame(c(small["y"], terms$data)),
                          REML = model$reml, control = do.call(lme4::lmerControl, lme4_checks_off))
  setup$X <- dense_design(model, small$X)
  devfun <- do.call(lme4::mkLmerDevfun, setup)
  state <- environment(devfun)
  log_weights <- sum(log(weights))
  pieces <- function(theta) {
    devfun(theta)
    c(state$pp$ldL2() + (if (model$reml && p) state$pp$ldRX2() else 0) - log_weights,
      state$resp$wrss() + state$pp$sqrL(1))
  }
  objective <- function(theta) {
    at <- pieces(theta)
    profiled_deviance(at[1], at[2], df)
  }
  groups <- names(setup$reTrms$cnms)
  list(objective = objective, pieces = pieces, state = state, df = df, unit = unit,
       shift = small$shift, lower = setup$reTrms$lower, groups = groups,
       layout = lme4_layout(model$blocks, terms, groups))
}

# The covariance of theta and log sigma, from the curvature of the two pieces of -log L.
lmer_curvature <- function(problem, theta) {
  at <- derivatives(problem$pieces, theta, 1e-3 * pmax(abs(theta), 0.05))
  weight <- problem$df / at$value[2]
  cross <- -weight * at$gradient[, 2]
  H <- rbind(cbind((at$hessian[, , 1] + weight * at$hessian[, , 2]) / 2, cross),
             c(cross, 2 * problem$df))
  invert_inside(H, c(at$gradient %*% c(1, weight) / 2, 0), c(theta - problem$lower < 1e-4, FALSE))
}

# `theta` starts the search; with `errors = FALSE` only the estimates are wanted (a step of PQL).
fit_lmer <- function(model, theta = NULL, errors = TRUE) {
  need("lme4")
  problem <- lmer_problem(model)
  end <- if (is.null(theta) && errors) best_lmer_end(model, problem) else
    lmer_search(problem, model$control, theta, errors)
  theta <- end$theta
  deviance <- problem$objective(theta)
  variance <- problem$pieces(theta)[2] / problem$df
  pp <- problem$state$pp
  fit <- list(coef = list(cond = pp$beta(1) + problem$shift,
                          disp = log(variance * problem$unit) / 2),
              u = pp$u(1)[problem$layout$effects], loadings = problem$layout$loadings(theta),
              theta = theta, loglik = -deviance / 2, route = "lmer")
  if (errors) c(fit, lmer_errors(model, problem, end, variance, fit$loadings)) else fit
}

# The coefficients are uncorrelated with the variances, whose errors come by the delta method.
lmer_errors <- function(model, problem, end, variance, loadings) {
  k <- length(end$theta) + 1
  sigmas <- function(x) problem$layout$sigmas(x[-k], exp(2 * x[k]))
  reported <- covariance_parameters(model$blocks, sigmas, c(end$theta, log(variance) / 2))
  J <- rbind(c(numeric(k - 1), 1), reported$jacobian)
  fixed <- if (length(problem$shift)) as.matrix(problem$state$pp$unsc()) * variance else diag(0)
  c(reported, mode_precision(model, loadings, model$weights / problem$unit, variance, k),
    list(V = as.matrix(block_diagonal(fixed, J %*% end$local$V %*% t(J))),
         checks = convergence(end$ok, end$message, end$local$step, end$local$positive)))
}
