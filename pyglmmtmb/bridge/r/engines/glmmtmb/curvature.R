# The likelihood's curvature in the coefficients, from the records' own derivatives. It guides the
# search, and stands for a block of the Hessian where TMB's gradient confirms it.

is_coefficient <- function(objective) objective$kinds %in% c("beta", "betazi")

# The scale of each record's steps in `eta`. Where the density has a pole at zero, they stay short
# of that.
record_units <- function(model, eta) {
  if (!link_has_units(model)) return(1)
  has_pole <- model$link != "identity" || !model$family$name %in% c("gaussian", "t", "skewnormal")
  pmax(if (has_pole) abs(eta) else max(abs(eta)), 1e-12)
}

# At `long`: the design D of each part's predictor on all of TMB's parameters, and the function
# `weights`. It gives the records' second derivatives W[[a]][[b]], after a shift of one predictor.
record_view <- function(objective, long) {
  model <- objective$model
  parts <- setNames(nm = objective$scorer$parts)
  D <- lapply(parts, objective$joint$design)
  eta <- lapply(D, function(D) as.vector(D %*% long))
  unit <- list(cond = record_units(model, eta$cond + model$parts$cond$offset), zi = 1)
  values <- objective$values(long)
  moved <- function(eta, part, by) replace(eta, part, list(eta[[part]] + by))
  weights <- function(part = "cond", by = 0) {
    lapply(parts, function(a) {
      step <- 1e-5 * unit[[a]]
      score <- function(step) objective$scorer$score(moved(moved(eta, part, by), a, step), values)
      Map(function(up, down) (up - down) / (2 * step), score(step), score(-step))
    })
  }
  list(D = D, weights = weights, unit = unit)
}

# The sum of D_a' W_ab D_b over the parts, on some `columns`.
weighted_square <- function(D, W, columns) {
  D <- lapply(D, function(D) D[, columns, drop = FALSE])
  Reduce(`+`, Map(function(left, row) {
    Reduce(`+`, Map(function(right, w) crossprod(left, scale_rows(right, w)), D, row))
  }, D, W))
}

# The joint likelihood's curvature in the parameters `at`, with the modes profiled out. What is not
# a coefficient, or has no scorer, is found by differences. With `laplace` the coefficients' block
# of a lifted likelihood includes the bend of the Laplace term.
joint_information <- function(objective, x, joint, at, laplace = FALSE) {
  gradient <- objective$joint$gradient
  long <- objective$at(x)
  places <- objective$free[at]
  scored <- is_coefficient(objective)[at] & !is.null(objective$scorer)
  J <- diag(0, length(places))
  if (!all(scored)) {
    here <- gradient(long)[places]
    step <- 1e-7 * if (link_has_units(objective$model)) max(abs(long[places]), 1e-12) else 1
    J[, !scored] <- vapply(places[!scored], function(j) {
      (gradient(replace(long, j, long[j] + step))[places] - here) / step
    }, here)
    J[!scored, scored] <- t(J[scored, !scored, drop = FALSE])
  }
  if (any(scored)) {
    view <- record_view(objective, long)
    W <- view$weights()
    J[scored, scored] <- as.matrix(weighted_square(view$D, W, places[scored]))
  }
  if (!length(objective$random)) return(J)
  G <- joint$G[, at, drop = FALSE]
  follow <- -solve_with(joint$L, G)
  if (all(laplace, any(scored), length(objective$joint$records) > 0)) {
    bend <- laplace_weights(view, W, objective, joint$L)
    K <- rbind(diag(sum(scored)), follow[, scored, drop = FALSE])
    square <- weighted_square(view$D, bend, c(places[scored], objective$random))
    J[scored, scored] <- J[scored, scored] + as.matrix(crossprod(K, square %*% K))
  }
  J + as.matrix(crossprod(sparse(G), follow))
}

# The Laplace term bends as if each record's W were averaged over the uncertainty of its predictors.
# That adds W'' v / 2 + W' z' delta, for their variances v and the modes' bias delta. What is left
# out is smaller again by the number of records in a group.
laplace_weights <- function(view, W, objective, L) {
  Z <- lapply(view$D, function(D) D[, objective$random, drop = FALSE])
  Z <- Filter(function(Z) length(Z@x), Z)
  each <- function(f, ...) Map(function(...) Map(f, ...), ...)
  own <- Map(function(part) {
    step <- 1e-2 * view$unit[[part]]
    up <- view$weights(part, step)
    down <- view$weights(part, -step)
    list(v = objective$marginal$variances(L, part),
         first = each(function(a, b) (a - b) / (2 * step), up, down),
         second = each(function(a, b, w) (a + b - 2 * w) / step^2, up, down, W))
  }, names(Z))
  pull <- Reduce(`+`, Map(function(rows, b) {
    crossprod(rows, Reduce(`+`, Map(function(one, a) one$first[[a]][[b]] * one$v, own, names(Z))))
  }, Z, names(Z)))
  delta <- -solve_with(L, as.matrix(pull)) / 2
  Reduce(function(a, b) each(`+`, a, b), Map(function(one, rows) {
    shift <- as.vector(rows %*% delta)
    each(function(first, second) first * shift + second * one$v / 2, one$first, one$second)
  }, own, Z))
}
