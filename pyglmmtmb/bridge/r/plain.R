# The model as a plain R call has it, and the way back from that call's estimates.
#
# On a boundary a likelihood often has several maxima, and which one a search finds depends on its
# start and on the scale of its parameters. So a fit that ends there is also searched as R would.

# A part's columns with the baselines that the user chose, before any was moved.
written_columns <- function(part, request) {
  design <- part$design
  for (i in seq_along(design$variables)) {
    chosen <- request$contrasts[[design$variables[[i]]$label]]
    design$variables[[i]]$contrast <- chosen %or% list(kind = "treatment", base = 1L)
  }
  if (identical(design, part$design)) return(part$full)
  frame <- design_frame(design, read_columns(request$columns), sandbox(request$functions))
  X <- design_matrix(design, frame, request$n)$X
  cbind(X, part$full[, -seq_len(ncol(X)), drop = FALSE])
}

# The model with unscaled columns and no record set aside as separated. `rows` are its records.
as_written <- function(model, drop_aliased = TRUE) {
  whole <- model$whole
  rows <- half_response(whole$response, whole$request)$eligible
  model[c("y", "size", "weights", "blocks")] <- model_rows(whole, rows)
  # A start borrowed from a neighbouring fit is no part of the plain call.
  if (model$lenient) model$start <- list()
  model$parts <- lapply(whole$parts, function(part) {
    X <- take_rows(written_columns(part, whole$request), rows)
    kept <- which(is.na(part$fixed))
    if (drop_aliased) kept <- kept[full_rank(X[, kept, drop = FALSE])$kept]
    list(X = X[, kept, drop = FALSE], offset = part$offset[rows], kept = kept,
         transform = diag(length(kept)), start = if (!model$lenient) part$start,
         fixed = part$fixed, labels = part$labels)
  })
  model$rows <- rows
  model
}

# The coefficients of the model's part `name` that give the same predictor as `coef` in `written`.
same_predictor <- function(model, written, name, coef) {
  informative <- model$whole$parts[[name]]$informative
  X <- take_rows(model$parts[[name]]$X, informative[model$whole$used])
  if (!ncol(X)) return(numeric())
  theirs <- take_rows(written$parts[[name]]$X, informative[written$rows])
  least_squares(X, theirs %*% coef)
}

# Plain R may fail where the package has not. That leaves the fit as it is, with a note.
unless_failing <- function(route) {
  tryCatch(suppressWarnings(route), error = function(e) {
    if (is_breach(e)) stop(e)
    note("info", "Plain R's own route was tried as well, and stopped: ", conditionMessage(e))
    NULL
  })
}

is_pinned <- function(model) any(unlist(field(model$whole$parts, "pinned"), FALSE, FALSE) != 0)

# Whether the records hardly bound some record's linear predictor, whose covariance is X V X'.
# A coefficient that runs to infinity shows in this way, whichever columns it is spread over.
is_loose <- function(X, V, unit = 1) {
  if (!ncol(X)) return(FALSE)
  most <- as.vector(abs(X) %*% sqrt(abs(diag(V)))) / unit
  if (anyNA(most)) return(TRUE)
  if (max(most) < loose_error) return(FALSE)
  X <- as.matrix(take_rows(X, utils::head(order(most, decreasing = TRUE), 500)))
  max(rowSums((X %*% V) * X)) > (loose_error * unit)^2
}

# The standard error, on a log or logit scale, of an estimate that counts as unbounded.
loose_error <- 3
