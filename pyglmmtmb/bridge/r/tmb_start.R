# Cheap starting values and curvature. They only say where the search on TMB's objective begins.

quick_families <- c("gaussian", "gamma", "tweedie", "poisson", "binomial", "nbinom1", "nbinom2")

# The columns of Z that share a standard deviation, and where that lies in glmmTMB's theta.
variance_groups <- function(blocks, sizes) {
  groups <- list()
  column <- 0
  for (i in seq_along(blocks)) {
    d <- ncol(blocks[[i]]$R)
    columns <- column + seq_len(d * length(blocks[[i]]$levels))
    sets <- if (blocks[[i]]$one_sd) list(columns) else split(columns, (seq_along(columns) - 1) %% d)
    usable <- !blocks[[i]]$structure %in% c("rr", "propto", "equalto")
    groups <- c(groups, Map(function(set, j) list(columns = set, theta = if (usable) sum(sizes[seq_len(i - 1)]) + j else NA),
                            unname(sets), seq_along(sets)))
    column <- max(columns)
  }
  groups
}

dispersion_predictor <- function(model, coef) {
  part <- model$parts$disp
  if (is.null(part)) 0 else part$offset + as.vector(part$X %*% coef[seq_len(ncol(part$X))])
}

# V(mu) in Var(y) = phi V(mu), for the quick families.
variance_function <- function(model, mu, dispersion, psi) {
  switch(model$family$name, gaussian = 1, gamma = mu^2, tweedie = mu^(1 + plogis(psi)), binomial = mu * (1 - mu),
         nbinom2 = mu + mu^2 / exp(dispersion_predictor(model, dispersion)), mu)
}

# Penalised IRLS on the sparse design, with Schall's update of the variances at each step.
working_fit <- function(model, groups, variance, state) {
  part <- model$parts$cond
  link <- make.link(model$link)
  XZ <- state$XZ
  p <- ncol(part$X)
  n <- length(model$y)
  prior <- model$weights * model$size * !(model$family$hurdle & model$y == 0)
  sum_by <- function(x) vapply(groups, function(group) sum(x[p + group$columns]), 0)
  counts <- lengths(field(groups, "columns"))
  eta <- state$eta
  variances <- state$variances
  phi <- L <- NULL
  for (iteration in 1:25) {
    mu <- link$linkinv(eta)
    slope <- link$mu.eta(eta)
    z <- eta - part$offset + (model$y - mu) / slope
    w <- prior * slope^2 / variance(mu)
    phi <- if (is.null(model$parts$disp)) 1 else phi %or% state$phi(w, z, eta - part$offset)
    weighted <- scale_rows(XZ, sqrt(w / phi))
    information <- crossprod(weighted)
    exposure <- sum_by(Matrix::diag(information)) / counts
    # A variance starts no nearer zero than this, because the gradient in log SD vanishes there.
    variances <- pmax(ifelse(is.na(variances), 4 / exposure, variances), 0.05 / exposure)
    penalty <- numeric(ncol(XZ))
    for (g in seq_along(groups)) penalty[p + groups[[g]]$columns] <- 1 / variances[g]
    Matrix::diag(information) <- Matrix::diag(information) + penalty
    L <- if (is.null(L)) factorise(information) else Matrix::update(L, Matrix::forceSymmetric(information))
    coef <- as.vector(solve_with(L, crossprod(weighted, z * sqrt(w / phi))))
    fitted <- as.vector(XZ %*% coef)
    moved <- sqrt(sum(w / phi * (fitted + part$offset - eta)^2))
    eta <- fitted + part$offset
    shrunk <- 0
    change <- 0
    if (length(groups)) {
      shrunk <- pmax(counts - sum_by(inverse_subset(L, diag = TRUE)) / variances, 1e-6)
      updated <- pmax(sum_by(coef^2) / shrunk, 0.05 / exposure)
      change <- max(abs(log(updated / variances)) * shrunk / sqrt(2 * counts))
    }
    if (iteration > 1 && max(change, moved / 5) < 0.3) break
    if (length(groups)) variances <- updated
    if (!is.null(model$parts$disp)) phi <- sum(w * (z - fitted)^2) / max(n - p - sum(shrunk), 1)
  }
  # The average information for the log SDs.
  variates <- vapply(groups, function(group) {
    as.vector(weighted[, p + group$columns, drop = FALSE] %*% coef[p + group$columns])
  }, numeric(n))
  shared <- as.matrix(crossprod(weighted, variates))
  list(XZ = XZ, eta = eta, variances = variances, coef = coef, dispersion = phi, L = L,
       phi = function(w, z, fitted) mean(w * (z - fitted)^2),
       information = if (length(groups)) 2 * (crossprod(variates) - crossprod(shared, solve_with(L, shared))))
}

# The dispersion and power at fixed means, by glmmTMB's own density on a sample of the records.
fit_dispersion <- function(model, eta, values, held, key) {
  n <- length(eta)
  rows <- if (ncol(model$parts$disp$X) > 1) seq_len(n) else
    order(eta, model$y)[unique(round(seq(1, n, length.out = min(n, max(1000, n / 50)))))]
  small <- model
  small[c("y", "size", "weights")] <- lapply(model[c("y", "size", "weights")], `[`, rows)
  small[c("blocks", "reml")] <- list(list(), FALSE)
  small$parts <- list(cond = list(X = zeros(length(rows), 0), offset = eta[rows]),
                      disp = lapply(model$parts$disp[c("X", "offset")], take_rows, rows))
  pieces <- tmb_structure(small)
  names <- c(key, "psi")
  objective <- tmb_objective(pieces, replace(pieces$parameters, names, values[names]), held[names])
  on.exit(TMB::FreeADFun(objective$obj))
  if (!length(objective$free)) return(list(values = values))
  found <- nlminb(objective$start, objective$fn, objective$gr, control = list(rel.tol = 1e-6),
                  lower = objective$start - 6, upper = objective$start + 6)
  values[names] <- lapply(objective$index[names], function(at) unname(objective$at(found$par)[at]))
  list(values = values, information = optimHess(found$par, objective$fn, objective$gr) * n / length(rows))
}

# Starting values, and a guess at their covariance by name of vector.
informed_start <- function(model, pieces) {
  values <- pieces$parameters
  name <- model$family$name
  key <- pieces$key[["disp"]]
  p <- ncol(model$parts$cond$X)
  n <- length(model$y)
  blocks <- blocks_of(model$blocks, "cond")
  groups <- variance_groups(blocks, unlist(field(pieces$condReStruc, "blockNumTheta")))
  at <- as.integer(field(groups, "theta"))
  variance <- function(mu) variance_function(model, mu, values[[key]], values$psi)
  fit <- working_fit(model, groups, variance, list(
    XZ = cbind(model$parts$cond$X, random_matrix(blocks, n)), eta = make.link(model$link)$linkfun(starting_mean(model)),
    variances = exp(2 * pieces$given$theta[at]), phi = function(w, z, fitted) mean(w * (z - weighted.mean(z, w))^2) / 2))
  guess <- list()
  disp <- model$parts$disp
  if (!is.null(disp)) {
    level <- switch(name, nbinom1 = log(max(fit$dispersion - 1, 0.1)), nbinom2 = 0,
                    dispersion_multiple(model) * log(fit$dispersion / mean(model$weights)))
    if (ncol(disp$X)) {
      values[[key]] <- least_squares(disp$X, level - disp$offset)
    }
    if (name %in% c("gaussian", "gamma") && ncol(disp$X) <= 1) {
      guess$dispersion <- diag(sum(model$weights) / (2 * dispersion_multiple(model)^2), ncol(disp$X))
    } else if (is.null(model$parts$zi)) {
      found <- fit_dispersion(model, fit$eta, values, pieces$held, key)
      values <- found$values
      guess$dispersion <- found$information
      if (name %in% c("tweedie", "nbinom2")) fit <- working_fit(model, groups, variance, fit)
    }
  }
  values$beta[seq_len(p)] <- fit$coef[seq_len(p)]
  values$b <- fit$coef[p + seq_along(values$b)]
  known <- !is.na(at)
  values$theta[at[known]] <- log(fit$variances[known]) / 2
  if (p && !model$reml) {
    guess$beta <- solve_with(fit$L, unit_columns(length(fit$coef), seq_len(p)))[seq_len(p), , drop = FALSE]
  }
  guess$theta <- diag(rep(lengths(field(blocks, "levels")) / 2, unlist(field(pieces$condReStruc, "blockNumTheta"))), length(values$theta))
  if (any(known)) guess$theta[at[known], at[known]] <- fit$information[known, known] + diag(0.05, sum(known))
  list(values = with_given(values, model, pieces), guess = guess)
}
