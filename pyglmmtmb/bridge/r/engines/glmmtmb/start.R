# Cheap starting values and curvature. They only say where the search on TMB's objective begins.

quick_families <- c("gaussian", "gamma", "tweedie", "poisson", "binomial", "nbinom1", "nbinom2")

# The quick family whose mean and variance are most like the model's, if there is one.
working_family <- function(model) {
  like <- c(setNames(quick_families, quick_families), beta = "binomial", betabinomial = "binomial",
            ordbeta = "binomial", genpois = "poisson", compois = "poisson", nbinom12 = "poisson",
            lognormal = "gamma", t = "gaussian")
  unname(like[sub("truncated_", "", model$family$name)])
}

# The sets of `columns` of Z that share a standard deviation, and where each lies in `theta`.
variance_groups <- function(blocks, sizes) {
  sets <- Map(function(block, columns) {
    unname(split(columns, if (block$one_sd) 1 else seq_len(ncol(block$R))))
  }, blocks, runs(effect_counts(blocks)))
  theta <- sequence(lengths(sets), cumsum(sizes) - sizes + 1)
  no_sd <- field(blocks, "structure") %in% c("rr", "propto", "equalto")
  list(columns = do.call(c, sets), theta = replace(theta, rep(no_sd, lengths(sets)), NA))
}

# A part's offset + X coef; zero if the model has no such part.
fixed_predictor <- function(part, coef) {
  if (is.null(part)) 0 else part$offset + as.vector(part$X %*% coef[seq_len(ncol(part$X))])
}

# V(mu) in Var(y) = phi V(mu), for the quick families.
variance_function <- function(model, mu, dispersion, psi) {
  switch(working_family(model), gaussian = 1, gamma = mu^2, tweedie = mu^(1 + plogis(psi)),
         binomial = mu * (1 - mu),
         nbinom2 = mu + mu^2 / exp(fixed_predictor(model$parts$disp, dispersion)), mu)
}

# The dispersion and power at fixed means, by glmmTMB's own density on a sample of the records.
fit_dispersion <- function(model, eta, values, held, key) {
  n <- length(eta)
  rows <- if (ncol(model$parts$disp$X) > 1) seq_len(n) else
    order(eta, model$y)[unique(round(seq(1, n, length.out = min(n, max(1000, n / 50)))))]
  model[c("y", "size", "weights")] <- lapply(model[c("y", "size", "weights")], `[`, rows)
  model[c("blocks", "reml")] <- list(list(), FALSE)
  model$parts <- list(cond = list(X = zeros(length(rows), 0), offset = eta[rows]),
                      disp = lapply(model$parts$disp[c("X", "offset")], take_rows, rows))
  pieces <- tmb_structure(model)
  keys <- c(key, "psi")
  objective <- tmb_objective(pieces, replace(pieces$parameters, keys, values[keys]), held[keys])
  on.exit(TMB::FreeADFun(objective$obj))
  if (!length(objective$free)) return(list(values = values))
  x <- nlminb(objective$start, objective$fn, objective$gr, control = list(rel.tol = 1e-6),
              lower = objective$start - 6, upper = objective$start + 6)$par
  values[keys] <- lapply(objective$index[keys], function(at) unname(objective$at(x)[at]))
  list(values = values, information = optimHess(x, objective$fn, objective$gr) * n / length(rows))
}

# Starting `values` with the dispersion of a working fit, and the `information` on that.
# They are `refitted` where Pearson's estimate will not do.
informed_dispersion <- function(model, pieces, fit) {
  values <- pieces$parameters
  disp <- model$parts$disp
  if (is.null(disp)) return(list(values = values))
  name <- model$family$name
  key <- pieces$key[["disp"]]
  p <- ncol(disp$X)
  multiple <- dispersion_multiple(model)
  if (name %in% quick_families && p) {
    level <- switch(name, nbinom1 = log(max(fit$dispersion - 1, 0.1)), nbinom2 = 0,
                    multiple * log(fit$dispersion / mean(model$weights)))
    values[[key]] <- least_squares(disp$X, level - disp$offset)
  }
  if (name %in% c("gaussian", "gamma") && p <= 1) {
    return(list(values = values, information = diag(sum(model$weights) / (2 * multiple^2), p)))
  }
  if (!is.null(model$parts$zi)) return(list(values = values))
  c(fit_dispersion(model, fit$eta, values, pieces$held, key), refitted = TRUE)
}

# Starting values, and a `guess` at the covariance of beta and the information on the others.
informed_start <- function(model, pieces) {
  values <- pieces$parameters
  X <- model$parts$cond$X
  beta <- seq_len(ncol(X))
  blocks <- blocks_of(model$blocks, "cond")
  groups <- variance_groups(blocks, pieces$sizes$cond)
  columns <- lapply(groups$columns, `+`, ncol(X))
  variance <- function(mu) variance_function(model, mu, values[[pieces$key[["disp"]]]], values$psi)
  range <- utils::head(cumsum(pieces$sizes$cond)[vapply(blocks, is_field, NA)], 1)
  fit <- working_fit(model, columns, variance, list(
    range = values$theta[range],
    XZ = cbind(X, random_matrix(blocks, nrow(X))),
    eta = make.link(model$link)$linkfun(starting_mean(model)),
    variances = exp(2 * pieces$given$theta[groups$theta])
  ))
  found <- informed_dispersion(model, pieces, fit)
  values <- found$values
  # These families' variance functions have changed with that.
  if (isTRUE(found$refitted) && model$family$name %in% c("tweedie", "nbinom2")) {
    fit <- working_fit(model, columns, variance, fit)
  }
  known <- !is.na(groups$theta)
  at <- groups$theta[known]
  values$beta[beta] <- fit$coef[beta]
  values$b <- fit$coef[ncol(X) + seq_along(values$b)]
  values$theta[at] <- log(fit$variances[known]) / 2
  values$theta[range] <- fit$range
  known <- c(which(known), length(known) + seq_along(range))
  at <- c(at, range)
  shown <- shown_entries(pieces, "theta")
  theta <- diag(rep(lengths(field(blocks, "levels")) / 2, pieces$sizes$cond)[shown], length(shown))
  at <- match(at, shown)
  if (length(at)) theta[at, at] <- fit$information[known, known] + diag(0.05, length(at))
  guess <- list(theta = theta, shown = shown, dispersion = found$information)
  if (ncol(X) && !model$reml) {
    guess$beta <- solve_with(fit$L, unit_columns(length(fit$coef), beta))[beta, , drop = FALSE]
  }
  list(values = with_given(values, model, pieces), guess = guess)
}
