# Random terms in lme4's form, and what lmer and glmer alike give back for them.

lme4_checks_off <- list(check.nobs.vs.nlev = "ignore", check.nobs.vs.nRE = "ignore",
                        check.nlev.gtr.1 = "ignore", check.rankX = "ignore",
                        check.scaleX = "ignore")

# The random terms as lme4 formula terms, each on an orthonormal basis of its own columns, so that
# the units and origin of a slope cannot trouble the optimiser.
# Without `orthonormal`, the columns stay as they were written.
lme4_terms <- function(blocks, rows, root = 1, orthonormal = TRUE) {
  data <- bases <- list()
  for (i in seq_along(blocks)) {
    R <- blocks[[i]]$R
    triangle <- quietly(chol(as.matrix(crossprod(R)) / nrow(R))) %or%
      fail("data", "The columns of (", blocks[[i]]$label, ") are collinear. Remove one of them.")
    bases[[i]] <- if (orthonormal) backsolve(triangle, diag(ncol(R))) else diag(ncol(R))
    data[[paste0("R", i)]] <- as.matrix(R[rows, , drop = FALSE] %*% bases[[i]]) * root
    data[[paste0("g", i)]] <- factor(blocks[[i]]$codes[rows])
  }
  list(data = data, bars = sprintf("(0 + R%1$d | g%1$d)", seq_along(blocks)), bases = bases)
}

# Each term's Cholesky factor from lme4's theta, in formula order. lme4 sorts terms by size.
lme4_layout <- function(blocks, terms, sorted_groups) {
  position <- match(paste0("g", seq_along(blocks)), sorted_groups)
  d <- vapply(terms$bases, ncol, 0)
  spans <- function(sizes) runs(sizes[order(position)])[position]
  thetas <- spans(d * (d + 1) / 2)
  lower <- function(theta, i) replace(diag(d[i]), lower.tri(diag(d[i]), TRUE), theta[thetas[[i]]])
  factors <- function(theta) lapply(seq_along(d), function(i) terms$bases[[i]] %*% lower(theta, i))
  # The theta that gives the covariances which `theta` would give on the columns as written.
  from_written <- function(theta) {
    for (i in seq_along(d)) {
      root <- qr.R(qr(t(solve(terms$bases[[i]], lower(theta, i))), tol = 0))
      theta[thetas[[i]]] <- t(root * ifelse(diag(root) < 0, -1, 1))[lower.tri(root, TRUE)]
    }
    theta
  }
  loadings <- function(theta) {
    block_diagonal(blocks = Map(repeat_diagonal, factors(theta), lengths(field(blocks, "levels"))))
  }
  list(effects = unlist(spans(effect_counts(blocks))), from_written = from_written,
       sigmas = function(theta, scale) lapply(factors(theta), function(L) tcrossprod(L) * scale),
       loadings = loadings)
}

# lme4's variance parameters are reported as the variances and covariances themselves.
# `sigmas(x)` gives the matrices; the jacobian returned is that of the reported entries in x.
covariance_parameters <- function(blocks, sigmas, x) {
  entries <- function(x) unlist(lapply(sigmas(x), function(S) S[lower.tri(S, diag = TRUE)]))
  jacobian <- vapply(seq_along(x), function(j) {
    (entries(replace(x, j, x[j] + 1e-5)) - entries(replace(x, j, x[j] - 1e-5))) / 2e-5
  }, entries(x))
  fitted <- Map(covariance_entries, blocks, sigmas(x))
  labels <- field(fitted, "labels")
  list(blocks = Map(function(term, at) c(term, list(params = at)), fitted, runs(lengths(labels))),
       extra = parameters(unlist(labels), "theta", entries(x)),
       jacobian = matrix(jacobian, ncol = length(x)))
}

# The entries of S on and below its diagonal: their labels, and the jacobian of S in them.
covariance_entries <- function(block, S) {
  cell <- which(lower.tri(S, diag = TRUE), arr.ind = TRUE)
  kind <- ifelse(cell[, 1] == cell[, 2], "var_", paste0("cov_", block$names[cell[, 2]], "."))
  jacobian <- apply(cell, 1, function(at) replace(0 * S, rbind(at, rev(at)), 1))
  list(sigma = S, jacobian = matrix(jacobian, ncol = nrow(cell)),
       labels = paste0(kind, block$names[cell[, 1]], "|", block$group))
}

# Henderson's equations for the spherical modes u, given the `k` variance parameters.
mode_precision <- function(model, loadings, weights, phi, k) {
  root <- sqrt(weights)
  U <- scale_rows(random_matrix(model$blocks, length(root)), root) %*% loadings
  list(H = crossprod(rbind(U, unit_columns(ncol(U)))) / phi, loadings = loadings,
       G = cbind(crossprod(U, scale_rows(model$parts$cond$X, root)) / phi, zeros(ncol(U), k)))
}

# Parameters on a bound, or made meaningless by one, carry no information: hold them.
invert_inside <- function(H, gradient, on_bound) {
  inside <- !any(on_bound) | !on_bound & diag(H) > 1e-4
  V <- invert_positive(H[inside, inside, drop = FALSE])
  whole <- matrix(if (is.null(V)) NaN else 0, nrow(H), nrow(H))
  if (!is.null(V)) whole[inside, inside] <- V
  move <- -as.vector(whole %*% gradient)
  list(V = whole, move = move, step = sqrt(max(-sum(move * gradient), 0)), positive = !is.null(V))
}

# Whether a search by lme4 failed, or ended where a term is singular or nearly so.
lme4_on_boundary <- function(end, lower) {
  !end$ok || !end$local$positive || end$local$step >= 0.05 || any(end$theta - lower < 0.01)
}
