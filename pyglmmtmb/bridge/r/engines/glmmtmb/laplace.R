# The marginal likelihood of a model with fields.
#
# glmmTMB has no sparse precision, and with a field's dense covariance its tapes take minutes and
# gigabytes. So it is given the vertices as independent effects, and the difference between their
# density and the field's, a quadratic form, is added here. The records' likelihood and all its
# derivatives come from glmmTMB's tapes, and the inner search and the approximation are TMB's. The
# value is that of glmmTMB's us() with the field's covariance.

# The difference is u' A u / 2 less the log determinants, for the inner parameters u. A is a sum of
# constant matrices M, whose weights are exp(powers %*% long[theta]). `index` is tmb_objective's.
field_penalty <- function(pieces, index, random) {
  elements <- pieces$elements
  d <- length(elements$mass)
  terms <- replace(elements$terms, 1, list(elements$terms[[1]] - unit_columns(d)))
  own <- lapply(pieces$fields, function(one) index[[one$theta_key]][one$theta])
  theta <- unique(unlist(own))
  M <- unlist(lapply(pieces$fields, function(one) {
    place <- unit_columns(length(random), match(index[[one$b_key]][one$b], random))
    lapply(terms, function(term) {
      sparse(place %*% tcrossprod(block_diagonal(blocks = rep(list(term), one$count)), place))
    })
  }))
  powers <- do.call(rbind, lapply(own, function(at) {
    cbind(-2, range_powers) %*% outer(at, theta, "==")
  }))
  determinants <- function(long, what) {
    Reduce(`+`, Map(function(one, at) {
      one$count / 2 * field_spectrum(elements, long[at[2]])[[what]] * (theta == at[2])
    }, pieces$fields, own))
  }
  list(M = M, theta = theta, powers = powers, determinants = determinants,
       weights = function(long) exp(as.vector(powers %*% long[theta])))
}

# The joint likelihood's Hessian in the inner parameters, as a function, always on one pattern.
penalised_hessian <- function(env, penalty) {
  n <- length(env$random)
  taped <- env$spHess(env$par, random = TRUE)
  entries <- lapply(c(taped, lapply(penalty$M, Matrix::tril)), lower_entries)
  keys <- sort(unique(unlist(field(entries, "key"))))
  H <- Matrix::sparseMatrix(keys %% n + 1, keys %/% n + 1, x = 1, dims = c(n, n), symmetric = TRUE)
  slots <- lapply(entries, function(each) match(each$key, lower_entries(H)$key))
  function(long) {
    values <- c(list(env$spHess(long, random = TRUE)@x),
                Map(`*`, field(entries[-1], "x"), penalty$weights(long)))
    x <- numeric(length(keys))
    for (k in seq_along(slots)) x[slots[[k]]] <- x[slots[[k]]] + values[[k]]
    H@x <- x
    H
  }
}

# `fn` and `gr` of the outer parameters as TMB would give them, with the `hessian` above, and
# `cross`, the penalty's second derivatives between the inner parameters and its own.
with_fields <- function(obj, penalty) {
  check_laplace(obj)
  env <- obj$env
  random <- env$random
  hessian <- penalised_hessian(env, penalty)
  search <- new.env()
  # A column for each M: its part of A u.
  pulls <- function(long) {
    u <- long[random]
    mapply(function(M, weight) weight * as.vector(M %*% u), penalty$M, penalty$weights(long))
  }
  added <- function(long) {
    sum(long[random] * pulls(long)) / 2 - sum(penalty$determinants(long, "logdet"))
  }
  last <- NULL
  at_modes <- function(x) {
    if (identical(x, last$x)) return(last)
    whole <- function(u) replace(replace(env$par, -random, x), random, u)
    found <- quietly(do.call(TMB::newton, c(env$inner.control, list(
      par = env$modes, env = search, he = function(u) hessian(whole(u)),
      fn = function(u) env$f(whole(u)) + added(whole(u)),
      gr = function(u) env$f(whole(u), order = 1)[random] + rowSums(pulls(whole(u)))
    ))))
    if (!isTRUE(is.finite(found$value))) return(NULL)
    long <- whole(found$par)
    L <- tryCatch(Matrix::update(search$L.created.by.newton, hessian(long)),
                  warning = function(w) NULL, error = function(e) NULL)
    if (!is.null(L)) last <<- list(x = x, long = long, L = L)
  }
  fn <- function(x) {
    here <- at_modes(x)
    if (is.null(here)) NaN else as.double(env$h(here$long, L = here$L)) + added(here$long)
  }
  gr <- function(x) {
    here <- at_modes(x)
    if (is.null(here)) return(NaN * x)
    long <- here$long
    g <- env$h(long, order = 1, hessian = env$spHess(long, random = TRUE), L = here$L)
    parts <- pulls(long)
    # The log determinant also moves with the modes, which follow the parameters.
    w <- as.vector(solve_with(here$L, g[random] + rowSums(parts)))
    g <- g - env$f(long, order = 1, type = "ADGrad", rangeweight = replace(0 * long, random, w))
    traces <- penalty$weights(long) * vapply(inverse_times(here$L, penalty$M), sum, 0)
    own <- crossprod(penalty$powers, traces / 2 + crossprod(parts, long[random] / 2 - w))
    g[penalty$theta] <- g[penalty$theta] + own - penalty$determinants(long, "slope")
    g[-random]
  }
  cross <- function(long, free) {
    pulls(long) %*% penalty$powers %*% outer(penalty$theta, free, "==")
  }
  list(fn = fn, gr = gr, hessian = hessian, cross = cross)
}
