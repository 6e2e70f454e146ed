# What the bias correction of an index needs from R: each record's score in glmmTMB's own density,
# and some entries of the inverse of a sparse precision.

# The derivative of each record's negative log-likelihood in its linear predictors. `eta` has
# those by part, offsets included. Each of `moves` has a shift for some parts, the same in all, and
# the answer has, for each move, the derivatives in those parts after the shift.
task_scores <- function(request) {
  need("glmmTMB")
  TMB::openmp(1L, DLL = "glmmTMB")
  parts <- lapply(request$eta, function(eta) list(X = zeros(length(eta), 0), offset = eta))
  model <- c(request[c("y", "size", "weights", "family", "link")],
             list(parts = parts, blocks = list(), reml = FALSE))
  pieces <- tmb_structure(model)
  joint <- tmb_joint(pieces, pieces$parameters, names(request$moves[[1]]))
  on.exit(TMB::FreeADFun(joint$obj))
  score <- lifted_scorer(joint)
  lapply(request$moves, function(move) {
    score(lapply(move, rep_len, length(model$y)), list(psi = as.double(request$psi)))
  })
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
  pack(Matrix::forceSymmetric(inverse_on(cholesky, H)))
}
