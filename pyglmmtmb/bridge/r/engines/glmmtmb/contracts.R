# The internals of glmmTMB and TMB on which this engine relies.

# TMB ignores data that it does not know, so each entry that is overwritten must be there already.
check_tmb_pieces <- function(pieces, model) {
  n <- length(model$y)
  data <- pieces$data.tmb
  rely_on(all(c("data.tmb", "parameters", "mapArg", "randomArg") %in% names(pieces)), "glmmTMB",
          "glmmTMB(doFit = FALSE) gives TMB's data, parameters, map and random effects")
  rely_on(identical(as.double(data[["weights"]]), rep(1, n)), "glmmTMB",
          "its data have `weights`, one for each record")
  rely_on(identical(dim(data[["XS"]]), c(n, 1L)), "glmmTMB", "its data have the sparse design `XS`")
  if (!is.null(model$priors)) {
    counts <- lengths(data[c("prior_elstart", "prior_elend")])
    rely_on(all(counts == length(model$priors$prior)), "glmmTMB",
            "its data have `prior_elstart` and `prior_elend`, one for each prior")
  }
  known <- c(outer(c("beta", "b", "theta"), suffixes, paste0), "betad", "psi")
  found <- names(pieces$parameters)
  rely_on("psi" %in% found && all(found %in% known), "glmmTMB",
          "its parameters are beta, b and theta for each part, and psi")
  for (block in Filter(function(block) is.matrix(block$argument), model$blocks)) {
    rely_on(anyNA(pieces$mapArg[[paste0("theta", suffixes[[block$part]])]]), "glmmTMB",
            "its map holds a known covariance matrix fixed")
  }
}

check_tmb_terms <- function(pieces, key, count) {
  terms <- pieces$data.tmb[[key("terms")]]
  sizes <- vapply(terms, function(term) sum(term$blockReps * term$blockSize), 0)
  widths <- c(ncol(pieces$data.tmb[[key("Z")]]), length(pieces$parameters[[key("b")]]))
  rely_on(length(terms) == count && identical(as.double(widths), rep(sum(sizes), 2)), "glmmTMB",
          "its data have Z, with blockReps times blockSize columns for each of its `terms`")
}

# laplace.R takes TMB's approximation apart. On a small factor, the pieces must do what it expects.
check_laplace <- function(obj) {
  H <- sparse(rbind(c(5, 1, 2), c(1, 3, 0), c(2, 0, 4)))
  rely_on(all.equal(quietly(inverse_times(factorise(H), list(H))[[1]]), rep(1, 3)), "TMB",
          "tmb_invQ gives the entries of an inverse, in its factor's order")
  rely_on(all(c("theta", "order", "hessian", "L") %in% names(formals(obj$env$h))), "TMB",
          "env$h gives the Laplace approximation, and its gradient, for a given factor")
}

# On several threads the likelihood is a sum over tapes. It must equal the sum taken in one pass,
# at a point where no random effect is zero.
check_threads <- function(obj) {
  at <- obj$env$par + 0.01
  both <- c(obj$env$f(at, type = "ADdouble"), obj$env$f(at, type = "double"))
  rely_on(!any(is.finite(both)) || abs(diff(both)) <= 1e-9 * abs(both[1]), "glmmTMB",
          "its likelihood is the same on several threads as on one, the default")
}
