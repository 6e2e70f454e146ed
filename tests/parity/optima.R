# The log-likelihood at which plain R's default call ends. Nothing here comes from the package.
#   Rscript optima.R FOLDER
suppressWarnings(suppressMessages({
  library(glmmTMB)
  library(lme4)
}))
folder <- commandArgs(TRUE)[1]
models <- read.csv(file.path(folder, "models.csv"))

family_of <- function(model) {
  gamma <- if (model$zi == "~ 0") "Gamma" else "ziGamma"
  name <- switch(model$family, gamma = gamma, beta = "beta_family", t = "t_family", model$family)
  do.call(name, list(link = model$link))
}

plain_fit <- function(model, data, ...) {
  formula <- as.formula(model$formula)
  reml <- as.logical(model$reml)
  if (model$engine == "stats") return(glm(formula, family_of(model), data))
  if (model$engine == "glmmtmb") {
    return(glmmTMB(formula, data, family_of(model), as.formula(model$zi), as.formula(model$disp),
                   REML = reml, se = FALSE, ...))
  }
  if (model$family == "gaussian") return(lmer(formula, data, REML = reml))
  glmer(formula, data, family_of(model))
}

# glmmTMB's objective at the fit's own estimates, but with no size, precision or degrees of freedom
# above 1e7. That changes the likelihood by about y^2 / 1e7 a record, and ends the rounding error
# in a difference of two log-gammas. NULL if nothing is that large.
capped_objective <- function(fit, model, data) {
  values <- fit$obj$env$parList(par = fit$fit$parfull)
  key <- intersect(c("betad", "betadisp"), names(values))
  sign <- switch(sub("truncated_", "", model$family), nbinom1 = -1, nbinom2 = , betabinomial = 1, 0)
  if (model$family == "t" && values$psi > log(1e7)) {
    values$psi <- log(1e7)
    pieces <- plain_fit(model, data, doFit = FALSE)
  } else {
    if (sign == 0) return(NULL)
    size <- sign * drop(model.matrix(as.formula(model$disp), data) %*% values[[key]])
    if (max(size) < log(1e7)) return(NULL)
    data$capped <- sign * pmin(size, log(1e7))
    values[[key]] <- 0
    pieces <- plain_fit(modifyList(model, list(disp = "~ 1 + offset(capped)")), data, doFit = FALSE)
  }
  TMB::MakeADFun(pieces$data.tmb, values, random = pieces$randomArg, silent = TRUE, DLL = "glmmTMB")
}

# `loglik` is what R reports; logLik() withholds glmmTMB's if the Hessian is not positive definite.
# `exact` is its value without that rounding error.
# `jitter` is how far `exact` moves when the estimates move by a ten-millionth.
plain_value <- function(model, data) {
  fit <- plain_fit(model, data)
  if (model$engine != "glmmtmb") return(c(loglik = logLik(fit), exact = logLik(fit), jitter = 0))
  capped <- capped_objective(fit, model, data)
  obj <- if (is.null(capped)) fit$obj else capped
  par <- if (is.null(capped)) fit$fit$par else capped$par
  exact <- if (is.null(capped)) -fit$fit$objective else -capped$fn(par)
  nearby <- vapply(c(-1e-7, 1e-9, 1e-7), function(step) -obj$fn(par + step), 0)
  jitter <- max(abs(nearby - exact))
  c(loglik = -fit$fit$objective, exact = exact, jitter = if (is.na(jitter)) Inf else jitter)
}

delta_value <- function(model, data) {
  presence <- modifyList(model, list(
    formula = sub(" + offset(log(effort))", "", model$formula, fixed = TRUE),
    family = "binomial", link = "logit", disp = "~ 1"
  ))
  seen <- plain_value(presence, replace(data, "y", as.numeric(data$y > 0)))
  caught <- data[data$y > 0, ]
  if (model$family == "delta_gamma") {
    return(seen + plain_value(modifyList(model, list(family = "gamma")), caught))
  }
  logged <- modifyList(model, list(family = "gaussian", link = "identity"))
  caught$y <- log(caught$y)
  seen + plain_value(logged, caught) - c(1, 1, 0) * sum(caught$y)
}

optimum <- function(model) {
  data <- read.csv(file.path(folder, paste0(model$name, ".csv")), stringsAsFactors = TRUE)
  if (startsWith(model$family, "delta")) return(delta_value(model, data))
  plain_value(model, data)
}

optima <- vapply(seq_len(nrow(models)), function(i) {
  tryCatch(suppressWarnings(suppressMessages(optimum(as.list(models[i, ])))),
           error = function(e) rep(NA_real_, 3))
}, c(loglik = 0, exact = 0, jitter = 0))
write.csv(data.frame(name = models$name, t(optima)), file.path(folder, "optima.csv"),
          row.names = FALSE)
