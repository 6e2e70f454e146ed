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
  for (block in Filter(function(b) is.matrix(b$argument) && !is_field(b), model$blocks)) {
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

check_field <- function(block, theta, reported) {
  own <- field_covariance(block, theta)
  rely_on(anyNA(reported) || max(abs(reported - own)) <= 1e-6 * max(own), "glmmTMB",
          "the parameters of mat() and us() give the covariances that its manual states")
}

# On several threads the likelihood is a sum over tapes. It must equal the sum taken in one pass,
# at a point where no random effect is zero.
check_threads <- function(obj) {
  at <- obj$env$par + 0.01
  both <- c(obj$env$f(at, type = "ADdouble"), obj$env$f(at, type = "double"))
  rely_on(!any(is.finite(both)) || abs(diff(both)) <= 1e-9 * abs(both[1]), "glmmTMB",
          "its likelihood is the same on several threads as on one, the default")
}
