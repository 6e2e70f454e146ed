# Linear and linear mixed models: lm.fit, and lme4's own deviance function.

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

dense_design <- function(model, X) {
  check_memory(model, 48 * prod(dim(X)), "Use engine='glmmtmb', which keeps the design sparse.")
  unname(as.matrix(X))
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
  list(coef = list(cond = fit$coefficients + small$shift, disp = log(rss / (n - p)) / 2),
       V = as.matrix(block_diagonal(if (p) chol2inv(root) * rss / (n - p) else root, 1 / (2 * (n - p)))),
       loglik = -profiled_deviance(logdet, rss, n - model$reml * p) / 2,
       checks = convergence(TRUE, "least squares", 0, TRUE), route = "lm")
}

# The random terms as lme4 formula terms, each on an orthonormal basis of its own columns, so that
# the units and origin of a slope cannot trouble the optimiser.
# Without `orthonormal`, the columns stay as they were written.
lme4_terms <- function(blocks, rows, root = 1, orthonormal = TRUE) {
  data <- bars <- bases <- list()
  for (i in seq_along(blocks)) {
    R <- blocks[[i]]$R
    triangle <- quietly(chol(as.matrix(crossprod(R)) / nrow(R))) %or% fail(
      "data", "The columns of (", blocks[[i]]$label, ") are collinear. Remove one of them.")
    bases[[i]] <- if (orthonormal) backsolve(triangle, diag(ncol(R))) else diag(ncol(R))
    data[[paste0("R", i)]] <- as.matrix(R[rows, , drop = FALSE] %*% bases[[i]]) * root
    data[[paste0("g", i)]] <- factor(blocks[[i]]$codes[rows])
    bars[[i]] <- sprintf("(0 + R%d | g%d)", i, i)
  }
  list(data = data, bars = unlist(bars), bases = bases)
}

as_frame <- function(columns) {
  structure(columns, class = "data.frame", row.names = c(NA, -NROW(columns[[1]])))
}

lme4_checks_off <- list(check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore",
                        check.nlev.gtr.1 = "ignore", check.rankX = "ignore", check.scaleX = "ignore")

# Each term's covariance matrix from lme4's theta, in formula order. lme4 sorts terms by size.
lme4_layout <- function(blocks, terms, sorted_groups) {
  position <- match(paste0("g", seq_along(blocks)), sorted_groups)
  d <- vapply(terms$bases, ncol, 0)
  spans <- function(sizes) {
    ends <- cumsum(sizes[order(position)])[position]
    Map(function(end, size) end - size + seq_len(size), ends, sizes)
  }
  thetas <- spans(d * (d + 1) / 2)
  counts <- lengths(field(blocks, "levels"))
  factors <- function(theta) Map(function(basis, at) {
    lower <- matrix(0, ncol(basis), ncol(basis))
    lower[lower.tri(lower, diag = TRUE)] <- theta[at]
    basis %*% lower
  }, terms$bases, thetas)
  # The theta that gives the covariances which `theta` would give on the columns as written.
  from_written <- function(theta) {
    for (i in seq_along(thetas)) {
      triangle <- lower.tri(diag(d[i]), diag = TRUE)
      written <- replace(diag(d[i]), triangle, theta[thetas[[i]]])
      root <- qr.R(qr(t(solve(terms$bases[[i]], written)), tol = 0))
      theta[thetas[[i]]] <- t(root * ifelse(diag(root) < 0, -1, 1))[triangle]
    }
    theta
  }
  list(effects = unlist(spans(d * counts)), factors = factors, from_written = from_written,
       loadings = function(theta) block_diagonal(blocks = Map(repeat_diagonal, factors(theta), counts)))
}

# lme4's variance parameters are reported as the variances and covariances themselves.
# `sigmas(x)` gives the matrices; the jacobian returned is that of the reported entries in x.
covariance_parameters <- function(blocks, sigmas, x) {
  entries <- function(x) unlist(lapply(sigmas(x), function(S) S[lower.tri(S, diag = TRUE)]))
  jacobian <- vapply(seq_along(x), function(j) {
    (entries(replace(x, j, x[j] + 1e-5)) - entries(replace(x, j, x[j] - 1e-5))) / 2e-5
  }, entries(x))
  labels <- character()
  fitted <- Map(function(block, S) {
    cell <- which(lower.tri(S, diag = TRUE), arr.ind = TRUE)
    before <- length(labels)
    labels <<- c(labels, paste0(
      ifelse(cell[, 1] == cell[, 2], "var_", paste0("cov_", block$names[cell[, 2]], ".")),
      block$names[cell[, 1]], "|", block$group))
    list(sigma = S, params = before + seq_len(nrow(cell)), jacobian = matrix(apply(cell, 1, function(at) {
      as.vector(replace(0 * S, rbind(at, rev(at)), 1))
    }), ncol = nrow(cell)))
  }, blocks, sigmas(x))
  list(blocks = fitted, extra = parameters(labels, "theta", entries(x)),
       jacobian = matrix(jacobian, ncol = length(x)))
}

# Henderson's equations for the spherical modes u, given the variance parameters.
mode_precision <- function(model, loadings, weights, dispersion, others) {
  root <- sqrt(weights)
  U <- scale_rows(random_matrix(model$blocks, length(root)), root) %*% loadings
  list(H = crossprod(rbind(U, unit_columns(ncol(U)))) / dispersion, loadings = loadings,
       G = cbind(crossprod(U, scale_rows(model$parts$cond$X, root)) / dispersion, zeros(ncol(U), others)))
}

# Parameters on a bound, or made meaningless by one, carry no information: hold them.
invert_inside <- function(H, gradient, on_bound) {
  inside <- rep(TRUE, nrow(H))
  V <- invert_positive(H)
  if (any(on_bound)) {
    inside <- !on_bound & diag(H) > 1e-4
    V <- invert_positive(H[inside, inside, drop = FALSE])
  }
  whole <- matrix(if (is.null(V)) NaN else 0, nrow(H), nrow(H))
  if (!is.null(V)) whole[inside, inside] <- V
  move <- -as.vector(whole %*% gradient)
  list(V = whole, move = move, step = sqrt(max(-sum(move * gradient), 0)), positive = !is.null(V))
}

lme4_optimise <- function(objective, theta, lower, control, optimizer) {
  options <- control$optCtrl %or% list()
  if (!is.null(control$max_iter)) options[[if (optimizer == "nloptwrap") "maxeval" else "maxfun"]] <- control$max_iter
  if (optimizer == "nloptwrap") {
    tight <- list(xtol_abs = 1e-8, ftol_abs = 1e-8, xtol_rel = 1e-5)
    found <- lme4::nloptwrap(theta, objective, lower, rep(Inf, length(theta)), utils::modifyList(tight, options))
    return(list(par = found$par, ok = found$conv %in% c(0, -4), message = found$message))
  }
  found <- if (optimizer == "bobyqa") minqa::bobyqa(theta, objective, lower, control = options) else
    lme4::Nelder_Mead(objective, theta, lower, control = options)
  list(par = found$par, ok = (found$ierr %or% found$convergence) == 0, message = found$msg %or% found$message)
}

# Without `curvature` the first optimiser's answer is taken unexamined.
lmer_search <- function(objective, curvature, theta, lower, control) {
  limited <- is_limited(control)
  local <- NULL
  for (optimizer in control$optimizer %or% c("nloptwrap", if (!limited) "bobyqa")) {
    found <- lme4_optimise(objective, theta, lower, control, optimizer)
    theta <- found$par
    if (is.null(curvature)) break
    local <- curvature(theta)
    # A bound can trap the search: where the surface falls away from it, start again inside.
    inside <- ifelse(theta - lower < 1e-4, 0.02, theta)
    if (any(inside != theta) && objective(inside) < objective(theta) - 1e-7 && !limited) {
      theta <- inside
      local$step <- Inf
    } else if (found$ok && local$positive && local$step < 0.01) {
      polished <- pmax(theta + utils::head(local$move, -1), lower)
      if (objective(polished) <= objective(theta)) theta <- polished
      break
    }
  }
  list(theta = theta, ok = found$ok, message = found$message, local = local)
}

# Whether a search by lme4 failed, or ended where a term is singular or nearly so.
lme4_on_boundary <- function(end, lower) {
  !end$ok || !end$local$positive || end$local$step >= 0.05 || any(end$theta - lower < 0.01)
}

# Where a plain lmer() call ends. `objective` takes theta for the columns as written.
# Random intercepts alone start from the variances of their groups' means, as in mkLmerDevfun.
plain_lmer_end <- function(model, objective, terms) {
  theta <- as.double(terms$lower == 0)
  if (all(field(model$blocks, "names") == "(Intercept)")) {
    sorted <- model$blocks[as.integer(sub("g", "", names(terms$cnms)))]
    between <- vapply(sorted, function(block) var(ave(model$y, block$codes)), 0)
    within <- var(model$y) - sum(between)
    if (within > 0) theta <- sqrt(between / within)
  }
  lme4::nloptwrap(theta, objective, terms$lower, rep(Inf, length(theta)))$par
}

# `theta` starts the search; with `errors = FALSE` only the estimates are wanted (a step of PQL).
fit_lmer <- function(model, theta = NULL, errors = TRUE) {
  need("lme4")
  part <- model$parts$cond
  blocks <- model$blocks
  p <- ncol(part$X)
  df <- length(model$y) - model$reml * p
  # The mean weight belongs to the residual variance; left in, it would set the scale of theta.
  unit <- mean(model$weights)
  weights <- model$weights / unit
  small <- collapse_rows(part$X, model$y - part$offset, weights, blocks)
  terms <- lme4_terms(blocks, small$rows, small$root)
  setup <- lme4::lFormula(reformulate(terms$bars, "y"), as_frame(c(list(y = small$y), terms$data)),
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
  lower <- setup$reTrms$lower
  # The curvature of -log L in theta and log sigma, from those of its two pieces.
  curvature <- function(theta) {
    at <- derivatives(pieces, theta, 1e-3 * pmax(abs(theta), 0.05))
    weight <- df / at$value[2]
    cross <- -weight * at$gradient[, 2]
    H <- rbind(cbind((at$hessian[, , 1] + weight * at$hessian[, , 2]) / 2, cross), c(cross, 2 * df))
    invert_inside(H, c(at$gradient %*% c(1, weight) / 2, 0), c(theta - lower < 1e-4, FALSE))
  }
  layout <- lme4_layout(blocks, terms, names(setup$reTrms$cnms))
  search <- function(theta) lmer_search(objective, if (errors) curvature, theta, lower, model$control)
  end <- search(theta %or% as.double(lower == 0))
  if (is.null(theta) && errors && !is_steered(model$control) && lme4_on_boundary(end, lower)) {
    ours <- function(theta) layout$from_written(theta) * sqrt(unit)
    plain <- quietly(ours(plain_lmer_end(model, function(x) objective(ours(x)), setup$reTrms)))
    if (!is.null(plain) && objective(plain) < objective(end$theta) - 1e-5) end <- search(plain)
  }
  theta <- end$theta
  deviance <- objective(theta)
  variance <- pieces(theta)[2] / df
  fit <- list(coef = list(cond = state$pp$beta(1) + small$shift, disp = log(variance * unit) / 2),
              u = state$pp$u(1)[layout$effects], loadings = layout$loadings(theta), theta = theta,
              loglik = -deviance / 2, route = "lmer")
  if (!errors) return(fit)
  k <- length(theta)
  reported <- covariance_parameters(blocks, function(x) {
    lapply(layout$factors(x[seq_len(k)]), function(factor) tcrossprod(factor) * exp(2 * x[k + 1]))
  }, c(theta, log(variance) / 2))
  jacobian <- rbind(c(numeric(k), 1), reported$jacobian)
  fixed <- if (p) as.matrix(state$pp$unsc()) * variance else diag(0)
  c(fit, reported[c("blocks", "extra")], mode_precision(model, fit$loadings, weights, variance, k + 1)[c("H", "G")],
    list(V = as.matrix(block_diagonal(fixed, jacobian %*% end$local$V %*% t(jacobian))),
         checks = convergence(end$ok, end$message, end$local$step, end$local$positive)))
}
