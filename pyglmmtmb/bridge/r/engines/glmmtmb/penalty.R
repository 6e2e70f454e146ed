# What turns independent effects into fields.
#
# glmmTMB has no sparse precision, and with a field's dense covariance its tapes take minutes and
# gigabytes. So it is given the vertices as independent effects, and laplace.R adds the difference
# between their density and the field's. The value is that of glmmTMB's us() with the field's
# covariance.

# The difference is u' A u / 2 less the log determinants, for the inner parameters u. A is a sum of
# constant matrices M, whose weights are exp(powers %*% long[theta]). `index` is tmb_tapes'.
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
  weights <- function(long) exp(as.vector(powers %*% long[theta]))
  # A column for each M: its part of A u.
  pulls <- function(long) {
    mapply(function(M, weight) weight * as.vector(M %*% long[random]), M, weights(long))
  }
  # The marginal gradient's part, from each tr(H^-1 M) and the modes' adjoint `w`.
  slopes <- function(long, traces, w) {
    own <- weights(long) * traces / 2 + crossprod(pulls(long), long[random] / 2 - w)
    replace(0 * long, theta, crossprod(powers, own) - determinants(long, "slope"))
  }
  list(M = M, weights = weights, slopes = slopes, gradient = function(long) rowSums(pulls(long)),
       value = function(long) {
         sum(long[random] * pulls(long)) / 2 - sum(determinants(long, "logdet"))
       },
       cross = function(long, free) pulls(long) %*% powers %*% outer(theta, free, "=="))
}

no_penalty <- list(M = list(), weights = function(long) NULL, slopes = function(...) 0,
                   gradient = function(long) 0, value = function(long) 0, cross = function(...) 0)

# The limits of each entry of the long vector: none, but for the fields' log range.
long_limits <- function(pieces, index, size) {
  limits <- matrix(c(-Inf, Inf), 2, size)
  for (one in pieces$fields) {
    limits[, index[[one$theta_key]][one$theta[2]]] <- range_limits(pieces$elements)
  }
  limits
}
