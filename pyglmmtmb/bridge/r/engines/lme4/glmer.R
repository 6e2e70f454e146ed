# Generalised linear mixed models on lme4's glmer.

# `settings` are glmerControl's. lme4's own checks are off, since the package makes its own.
run_glmer <- function(model, terms, settings, start = NULL, deviance_only = FALSE) {
  part <- model$parts$cond
  data <- as_frame(c(terms$data, list(y = outcome(model), X = dense_design(model, part$X),
                                      known = part$offset, prior = model$weights)))
  unchecked <- list(check.conv.grad = "ignore", check.conv.singular = "ignore",
                    check.conv.hess = "ignore")
  lme4::glmer(reformulate(c(if (ncol(part$X)) "0 + X" else "0", "offset(known)", terms$bars), "y"),
              data, glm_family(model), weights = prior, # nolint: object_usage_linter. In `data`.
              nAGQ = model$control$nAGQ %or% 1L, start = start, devFunOnly = deviance_only,
              control = do.call(lme4::glmerControl, c(lme4_checks_off, unchecked, settings)))
}

# The gradient and Hessian of the deviance at `x`. lme4 2 leaves them out of a singular fit.
glmer_derivatives <- function(model, terms, fit, x) {
  found <- fit@optinfo$derivs
  if (is.null(found)) {
    start <- list(theta = unname(lme4::getME(fit, "theta")))
    deviance <- run_glmer(model, terms, list(), start, deviance_only = TRUE)
    at <- derivatives(deviance, x, rep(1e-3, length(x)))
    rely_on(abs(at$value + 2 * logLik(fit)) < 0.1, "lme4", "its deviance takes theta, then beta")
    found <- list(gradient = as.vector(at$gradient), Hessian = matrix(at$hessian, length(x)))
  }
  rely_on(all(c(length(found$gradient), NROW(found$Hessian)) == length(x)), "lme4",
          "glmer gives the gradient and Hessian at its optimum")
  found
}

# The package's own search, with the covariance `V` of theta and the coefficients at its end.
glmer_search <- function(model, terms, start = NULL) {
  control <- model$control
  X <- model$parts$cond$X
  fit <- run_glmer(model, terms, start = start, list(
    optimizer = control$optimizer %or% "bobyqa", calc.derivs = TRUE,
    optCtrl = with_settings(control, maxfun = control$max_iter %or% 1e5),
    nAGQ0initStep = is.null(start$fixef)
  ))
  theta <- unname(lme4::getME(fit, "theta"))
  k <- length(theta)
  lower <- lme4::getME(fit, "lower")[seq_len(k)]
  # With nAGQ = 0 the coefficients are found in the inner search, with the modes.
  x <- c(theta, if (!isTRUE(control$nAGQ == 0)) unname(lme4::fixef(fit)))
  found <- glmer_derivatives(model, terms, fit, x)
  on_bound <- c(theta - lower < 1e-4, logical(length(x) - k))
  local <- invert_inside(found$Hessian / 2, found$gradient / 2, on_bound)
  fixed <- if (ncol(X)) as.matrix(suppressWarnings(vcov(fit, use.hessian = FALSE))) else diag(0)
  V <- as.matrix(block_diagonal(matrix(NaN, k, k), fixed))
  V[seq_along(x), seq_along(x)] <- local$V
  list(fit = fit, theta = theta, lower = lower, V = V, local = local,
       ok = fit@optinfo$conv$opt == 0, loose = is_loose(X, fixed, predictor_unit(model)))
}

# Where a plain glmer() call ends: its log-likelihood, and its estimates as a start for `model`.
plain_glmer_end <- function(model, terms) {
  written <- as_written(model)
  own <- lme4_terms(written$blocks, seq_along(written$y), orthonormal = FALSE)
  fit <- run_glmer(written, own, list(calc.derivs = FALSE))
  # lme4 sorts the terms by their numbers of levels, which separated records may have changed.
  sorted <- names(lme4::mkReTrms(lapply(terms$bars, function(bar) str2lang(bar)[[2]]),
                                 as_frame(terms$data))$cnms)
  theirs <- lme4::getME(fit, "cnms")
  owner <- rep(names(theirs), choose(lengths(theirs) + 1, 2))
  theta <- unname(lme4::getME(fit, "theta"))[order(match(owner, sorted))]
  start <- list(theta = lme4_layout(model$blocks, terms, sorted)$from_written(theta))
  coef <- same_predictor(model, written, "cond", lme4::fixef(fit))
  if (length(coef) && !isTRUE(model$control$nAGQ == 0)) start$fixef <- coef
  list(loglik = logLik(fit), start = start)
}

# With a large variance glmer's inner search stops short, and its deviance has steps of 0.002 or so.
glmer_on_boundary <- function(model, end) {
  end$loose || is_pinned(model) || lme4_on_boundary(end, end$lower) || any(end$theta > 2)
}

best_glmer_end <- function(model, terms) {
  if (is_steered(model$control)) return(glmer_search(model, terms))
  end <- tryCatch(glmer_search(model, terms), error = identity)
  failed <- inherits(end, "error")
  if (is_breach(end)) stop(end)
  if (!failed && !glmer_on_boundary(model, end)) return(end)
  least <- if (failed) -Inf else logLik(end$fit) + 1e-4
  plain <- unless_failing(plain_glmer_end(model, terms))
  other <- if (isTRUE(plain$loglik > least)) quietly(glmer_search(model, terms, plain$start))
  if (!is.null(other) && logLik(other$fit) > least) other else if (failed) stop(end) else end
}

fit_glmer <- function(model) {
  need("lme4")
  blocks <- model$blocks
  p <- ncol(model$parts$cond$X)
  points <- model$control$nAGQ %or% 1L
  terms <- lme4_terms(blocks, seq_along(model$y))
  end <- best_glmer_end(model, terms)
  fit <- end$fit
  theta <- end$theta
  V <- end$V
  k <- length(theta)
  layout <- lme4_layout(blocks, terms, names(lme4::getME(fit, "cnms")))
  scaled <- !is.null(model$parts$disp)
  phi <- sigma(fit)^2
  # Before lme4 2.0 the variances of a model with a dispersion were multiplied by it.
  reported_scale <- if (scaled && package_version(getNamespaceVersion("lme4")) < "2.0") phi else 1
  reported <- covariance_parameters(blocks, function(x) layout$sigmas(x, reported_scale), theta)
  jacobian <- as.matrix(rbind(cbind(zeros(p, k), unit_columns(p)), zeros(as.integer(scaled), k + p),
                              cbind(reported$jacobian, zeros(k, p))))
  unknown <- !is.finite(diag(V))
  V[unknown, ] <- V[, unknown] <- 0
  V <- jacobian %*% V %*% t(jacobian)
  unknown <- as.vector(abs(jacobian) %*% unknown) > 0 | c(logical(p), rep(TRUE, scaled), logical(k))
  diag(V)[unknown] <- NaN
  c(reported,
    mode_precision(model, layout$loadings(theta), weights(fit, type = "working"), phi, k + scaled),
    list(coef = list(cond = unname(lme4::fixef(fit)),
                     disp = if (scaled) dispersion_multiple(model) * log(phi)),
         V = V, u = as.vector(lme4::getME(fit, "u"))[layout$effects],
         loglik = as.double(logLik(fit)),
         route = if (points == 1) "glmer" else paste0("glmer, nAGQ = ", points),
         checks = convergence(end$ok, fit@optinfo$message %or% "",
                              end$local$step, end$local$positive)))
}
