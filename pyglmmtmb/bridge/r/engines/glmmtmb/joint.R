# glmmTMB's joint likelihood of the records and the random effects, from TMB's tapes.
#
# A tape grows with the square of the number of effects in a record. So a part's linear predictor
# can be `lifted` out of it: TMB is given one more effect for each record, which no term claims,
# and those are set to X beta + Z b. Derivatives come back through that linear map. The `long`
# vector has glmmTMB's own parameters, whatever is lifted.

# A part's X beta + Z b is this matrix times the long vector.
predictor_design <- function(data, index, part, size) {
  key <- function(name) paste0(name, suffixes[[part]])
  X <- sparse(data[[c(cond = "XS", zi = "Xzi")[[part]]]])
  if (length(index[[key("b")]])) X <- cbind(X, sparse(data[[key("Z")]]))
  tcrossprod(X, unit_columns(size, unlist(index[key(c("beta", "b"))], use.names = FALSE)))
}

with_record_effects <- function(taped, part) {
  n <- length(taped$data$weights)
  key <- function(name) paste0(name, suffixes[[part]])
  effects <- taped$values[[key("b")]]
  taped$data[[key("X")]] <- matrix(0, 0, 0)
  taped$data[[paste0(key("X"), "S")]] <- zeros(n, length(taped$values[[key("beta")]]))
  taped$data[[key("Z")]] <- cbind(zeros(n, length(effects)), unit_columns(n))
  taped$values[[key("b")]] <- c(effects, numeric(n))
  if (length(taped$random)) taped$random <- union(taped$random, key("b"))
  taped
}

# TMB's `obj`, and the `long` vector of `values`. `index` has the place of each entry of each named
# vector in that, or NA where glmmTMB maps it out. In TMB's vector, the long one is at `kept` and
# the lifted predictors are at `records`. Coefficients that TMB has no use for are NA in `kept`.
tmb_tapes <- function(pieces, values, lifted) {
  taped <- list(data = pieces$data.tmb, values = values, map = pieces$mapArg,
                random = pieces$randomArg)
  unused <- if ("cond" %in% lifted && !length(taped$data$prior_distrib)) length(values$beta) else 0
  if (unused) taped$values$beta <- numeric()
  taped <- Reduce(with_record_effects, lifted, taped)
  obj <- if (isTRUE(pieces$shelved)) shelved_tapes(taped) else record_tapes(taped)
  kinds <- names(obj$env$par)
  records <- Map(function(part) {
    utils::tail(which(kinds == paste0("b", suffixes[[part]])), length(taped$data$weights))
  }, lifted)
  kept <- c(rep(NA, unused), which(!seq_along(kinds) %in% unlist(records, use.names = FALSE)))
  long <- setNames(numeric(length(kept)), filled(kinds[kept], "beta"))
  index <- Map(function(name) {
    at <- which(names(long) == name)
    if (is.null(pieces$mapArg[[name]])) at else at[as.integer(pieces$mapArg[[name]])]
  }, names(values))
  list(obj = obj, long = with_values(long, index, values), index = index, kept = kept,
       records = records, random = which(names(long) %in% pieces$randomArg))
}

# The long vector with the entries of some named `values`.
with_values <- function(long, index, values) {
  for (key in intersect(names(index), names(values))) {
    long[na.omit(index[[key]])] <- values[[key]][!is.na(index[[key]])]
  }
  long
}

# With `A` from the long vector to TMB's: that `spread`, and the likelihood's `value` and
# `gradient`. `inner` is A between the random effects of each. `design` is each lifted part's, or
# gives another's.
tmb_joint <- function(pieces, values, lifted = character()) {
  joint <- tmb_tapes(pieces, values, lifted)
  env <- joint$obj$env
  size <- length(joint$long)
  designs <- list()
  design <- function(part) {
    designs[[part]] <<- designs[[part]] %or%
      predictor_design(pieces$data.tmb, joint$index, part, size)
    designs[[part]]
  }
  A <- Reduce(rbind, lapply(lifted, design), unit_columns(size))
  places <- c(joint$kept, unlist(joint$records, use.names = FALSE))
  if (length(lifted)) A <- take_rows(A, order(places, na.last = NA))
  spread <- if (length(lifted)) function(long) as.vector(A %*% long) else identity
  c(joint, list(
    A = A, inner = if (length(joint$random)) A[env$random, joint$random, drop = FALSE],
    design = design, spread = spread, value = function(long) env$f(spread(long)),
    gradient = function(long) as.vector(crossprod(A, as.vector(env$f(spread(long), order = 1))))
  ))
}

# The second derivatives between the inner parameters and the outer ones `free`. A lifted
# coefficient acts through the records' effects, whose own Hessian TMB has already.
joint_cross <- function(joint, long, free) {
  env <- joint$obj$env
  at <- joint$spread(long)
  carried <- joint$A[env$random, free, drop = FALSE]
  direct <- diff(carried@p) == 0 & !is.na(joint$kept[free])
  G <- matrix(0, length(joint$random), length(free))
  inner <- joint$inner
  if (any(direct)) {
    env$f(at, order = 0, type = "ADGrad")
    taped <- env$f(at, order = 1, type = "ADGrad", keepx = joint$kept[free[direct]],
                   keepy = env$random)
    shape <- c(nrow(inner), sum(direct))
    rely_on(all(length(taped) == prod(shape), dim(taped) == shape), "TMB",
            "its tapes give the second derivatives in the random effects and parameters asked for")
    G[, direct] <- as.matrix(crossprod(inner, matrix(taped, nrow(inner))))
  }
  if (all(direct)) return(G)
  G + as.matrix(crossprod(inner, sparse(env$spHess(at, random = TRUE)) %*% carried))
}
