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

# Once in each worker: a tiny lifted model must give the value and the gradient of TMB's own.
check_assembly <- local({
  passed <- FALSE
  function() {
    if (passed) return()
    data <- data.frame(y = c(0, 3, 1, 0, 5, 2, 0, 9), x = 1:8 / 8, g = gl(2, 4), h = gl(2, 1, 8))
    pieces <- glmmTMB::glmmTMB(y ~ x + (1 | g) + (1 | h), data, glmmTMB::nbinom2, ~ x + (1 | g),
                               sparseX = c(cond = TRUE), doFit = FALSE)
    both <- lapply(list(character(), c("cond", "zi")), function(lifted) {
      objective <- tmb_objective(pieces, pieces$parameters, list(), lifted)
      on.exit(TMB::FreeADFun(objective$obj))
      x <- sin(seq_along(objective$start)) / 2
      c(objective$fn(x), objective$gr(x))
    })
    rely_on(all.equal(both[[1]], both[[2]], tolerance = 1e-7), "TMB",
            "its Laplace approximation is the same when put together from its tapes")
    passed <<- TRUE
  }
})

# On several threads the likelihood is a sum over tapes. It must equal the sum taken in one pass,
# at a point where no random effect is zero.
check_threads <- function(obj) {
  at <- obj$env$par + 0.01
  both <- c(obj$env$f(at, type = "ADdouble"), obj$env$f(at, type = "double"))
  rely_on(!any(is.finite(both)) || abs(diff(both)) <= 1e-9 * abs(both[1]), "glmmTMB",
          "its likelihood is the same on several threads as on one, the default")
}
