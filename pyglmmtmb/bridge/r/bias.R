# What the bias correction of an index needs from R: each record's score in glmmTMB's own density,
# and some entries of the inverse of a sparse precision.

# The derivative of each record's negative log-likelihood in its linear predictors. `eta` has
# those by part, offsets included. Each of `moves` has a shift for some parts, the same in all, and
# the answer has, for each move, the derivatives in those parts after the shift.
task_scores <- function(request) {
  need("glmmTMB")
  TMB::openmp(1L, DLL = "glmmTMB")
  moving <- names(request$moves[[1]])
  pieces <- tmb_structure(record_model(request, moving))
  pieces$randomArg <- NULL
  values <- pieces$parameters
  values$psi <- as.double(request$psi)
  # With so large an SD, the effects' own density adds nothing to the gradient.
  for (key in paste0("theta", suffixes[moving])) values[[key]] <- 100
  objective <- tmb_objective(pieces, values, list())
  on.exit(TMB::FreeADFun(objective$obj))
  places <- setNames(objective$index[paste0("b", suffixes[moving])], moving)
  lapply(request$moves, function(move) {
    gradient <- objective$gr(replace(objective$start, unlist(places), unlist(move)))
    lapply(places, function(at) gradient[at])
  })
}

# A model with the predictors as offsets, and an effect for each record in the `moving` parts.
record_model <- function(request, moving) {
  n <- length(request$y)
  parts <- lapply(request$eta, function(eta) list(X = zeros(n, 0), offset = eta))
  blocks <- lapply(moving, function(part) {
    list(part = part, term = 1, structure = "us", names = "(Intercept)", R = matrix(1, n, 1),
         codes = seq_len(n), levels = seq_len(n))
  })
  c(request[c("y", "size", "weights", "family", "link")],
    list(parts = parts, blocks = blocks, reml = FALSE))
}

# The inverse of a symmetric matrix, wherever that has an entry, even a zero. It is given by the
# columns of its upper triangle.
task_inverse_subset <- function(request) {
  need("Matrix")
  need("TMB")
  H <- columnwise(request$values, request$rows, request$pointers, length(request$pointers) - 1)
  cholesky <- tryCatch(factorise(H), warning = function(w) NULL, error = function(e) NULL)
  if (is.null(cholesky)) {
    fail("fit", "The random effects of this fit have no covariance, so its bias cannot be ",
         "corrected. Simplify the model until it converges, or leave bias_correct off.")
  }
  pack(inverse_subset(cholesky))
}
