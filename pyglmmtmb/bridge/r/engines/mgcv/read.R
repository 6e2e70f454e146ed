# mgcv's fit as the answer of any engine. Its coefficients c, with their Bayesian covariance Vp,
# become the fixed coefficients `to_fixed` %*% c and the random effects `to_random` %*% c.

read_gam <- function(model, problem, route, fit) {
  is_random <- seq_along(fit$smooth) > length(fit$smooth) - length(model$blocks)
  smooths <- lapply(fit$smooth[!is_random], split_smooth, fit, problem)
  laid <- with_gam_smooths(model, problem, field(smooths, "stored"))
  pick <- function(smooth) t(unit_columns(length(fit$coefficients), coefficients_of(smooth)))
  stack <- function(rows) Reduce(rbind, rows, zeros(0, length(fit$coefficients)))
  to_fixed <- laid$untie %*% stack(c(parametric_map(model, problem, fit), field(smooths, "free")))
  to_random <- stack(c(lapply(fit$smooth[is_random], pick), field(smooths, "penalised")))
  variances <- lapply(fit$smooth[is_random], gam_variance, fit, route)
  family <- gam_parameters(model, fit)
  whole <- laid$whole
  whole$parts$cond$design$gam <- c(gam_tables(fit, is_random, whole, model$blocks),
                                   list(bam = route$bam, rounded = route$discrete))
  whole$parts$cond$fitted <- fit$linear.predictors - model$parts$cond$offset
  covariance <- gam_covariance(fit$Vp, to_fixed, to_random, family, variances)
  lost <- model$whole$parts$cond$rank - ncol(model$parts$cond$X)
  loglik <- logLik(fit)
  c(covariance, list(
    whole = whole, b = as.vector(to_random %*% fit$coefficients),
    coef = list(cond = as.vector(to_fixed %*% fit$coefficients), disp = family$disp),
    extra = join_parameters(c(Map(gam_theta, model$blocks, variances), list(family$extra))),
    blocks = c(Map(gam_block, variances, seq_along(variances)),
               lapply(Filter(nrow, field(smooths, "penalised")), unscaled_block)),
    loglik = if (is.na(loglik)) NaN else c(loglik), df = attr(loglik, "df") + lost,
    checks = gam_convergence(fit, route), conditional = TRUE,
    route = paste0(if (route$bam) "bam" else "gam", if (route$discrete) ", discrete covariates"),
    zero_variance = function(b) parameters(theta_labels(b, 1), "theta", -far, "boundary")
  ))
}

coefficients_of <- function(smooth) smooth$first.para:smooth$last.para

# The rows that take mgcv's parametric coefficients to those of the package's own basis.
parametric_map <- function(model, problem, fit) {
  X <- model$parts$cond$X
  own <- design_matrix(problem$parametric$design, problem$parametric$frame, nrow(X))
  rely_on(identical(own$names, names(fit$coefficients)[seq_len(fit$nsdf)]), "mgcv",
          "its first coefficients are those of model.matrix")
  if (!ncol(X)) return(list())
  map <- solve(as.matrix(crossprod(X)), as.matrix(crossprod(X, own$X)))
  list(sparse(map) %*% t(unit_columns(length(fit$coefficients), seq_len(fit$nsdf))))
}

# A fitted smooth, with the directions that no penalty reaches put first. `free` and `penalised`
# are the rows that give its coefficients in that basis.
split_smooth <- function(smooth, fit, problem) {
  at <- coefficients_of(smooth)
  penalty <- Reduce(`+`, lapply(smooth$S, function(S) S / norm(S, "F")), diag(0, length(at)))
  axes <- eigen(penalty, symmetric = TRUE)
  transform <- axes$vectors[, rev(seq_along(at)), drop = FALSE]
  if (!is.null(fit$rebased)) transform <- fit$rebased[at, at, drop = FALSE] %*% transform
  free <- rev(axes$values) <= max(axes$values) * .Machine$double.eps^0.66
  rows <- sparse(solve(transform)) %*% t(unit_columns(length(fit$coefficients), at))
  variables <- setdiff(c(smooth$term, smooth$fterm, smooth$by), "NA")
  term <- Find(function(term) setequal(all.vars(term$call), variables), problem$terms)
  stored <- list(expression = term$expression, label = smooth_label(smooth$label, term),
                 basis = stored_smooth(smooth, problem$data[variables]), transform = transform,
                 fixed = sum(free))
  # The prior precision of the penalised coefficients, from which scoring steps are taken.
  reached <- axes$vectors[, rev(seq_along(at))[!free], drop = FALSE]
  sp <- (fit$full.sp %or% fit$sp)[smooth$first.sp - 1 + seq_along(smooth$S)]
  weighted <- Reduce(`+`, Map(`*`, smooth$S, sp), diag(0, length(at)))
  stored$penalty <- crossprod(reached, weighted %*% reached) / fit$sig2
  list(stored = stored, free = rows[free, , drop = FALSE], penalised = rows[!free, , drop = FALSE])
}

# The whole model with the smooths' columns, and `untie`, which moves the coefficient of one that
# other terms make up onto those. mgcv has the predictors of the records that it fitted, so only
# the other records get their rows.
with_gam_smooths <- function(model, problem, smooths) {
  whole <- model$whole
  part <- whole$parts$cond
  rows_of <- function(smooth, rows) {
    smooth_rows(smooth, lapply(problem$columns, `[`, rows), problem$env)
  }
  others <- which(!whole$used)
  labels <- make.unique(as.character(field(smooths, "label")), " ")
  part$design$smooths <- Map(replace, smooths, "label", labels)
  part <- with_smooths(part, "cond", function(smooth) {
    lapply(rows_of(smooth, others), function(X) unit_columns(length(whole$used), others) %*% X)
  })
  free <- lapply(Filter(function(smooth) smooth$fixed > 0, smooths), function(smooth) {
    replace(smooth, "transform", list(smooth$transform[, seq_len(smooth$fixed), drop = FALSE]))
  })
  added <- ncol(part$full) - length(part$fixed)
  tied <- tied_columns(model$parts$cond$X, added, function(rows) {
    Reduce(cbind, field(lapply(free, rows_of, which(whole$used)[rows]), "X"))
  })
  whole$parts$cond <- with_free_columns(part, added, tied)
  blocks <- lapply(unname(part$penalised), replace, c("structure", "levels"), list("smooth", 1L))
  whole$blocks <- c(whole$blocks, blocks)
  dropped <- setdiff(seq_len(nrow(tied$null)), tied$kept)
  moved <- tied$null %*% diagonal(1 / tied$null[cbind(dropped, seq_along(dropped))])
  untie <- unit_columns(nrow(moved)) - tcrossprod(moved, unit_columns(nrow(moved), dropped))
  list(whole = whole, untie = untie[tied$kept, , drop = FALSE])
}

# Which of the `added` columns, given by `columns(rows)`, are independent of X and of each other.
# If they are in a sample of the records, they are in all.
tied_columns <- function(X, added, columns) {
  rank_in <- function(rows) full_rank(cbind(take_rows(X, rows), columns(rows)))
  sample <- unique(round(seq(1, nrow(X), length.out = 2000)))
  width <- ncol(X) + added
  if (!added || sum(rank_in(sample)$kept > ncol(X)) == added) {
    return(list(kept = seq_len(width), null = zeros(width, 0)))
  }
  rank_in(seq_len(nrow(X)))
}

# The part's basis and null space, with the smooths' unpenalised columns after the others.
with_free_columns <- function(part, added, tied) {
  before <- length(part$fixed)
  own <- tied$kept[tied$kept > ncol(part$X)] - ncol(part$X)
  basis <- block_diagonal(part$basis, unit_columns(added))
  part$null <- cbind(block_diagonal(part$null, zeros(added, 0)), basis %*% tied$null)
  part$basis <- basis[, tied$kept, drop = FALSE]
  part$kept <- c(part$kept, before + own)
  part$transform <- block_diagonal(part$transform, unit_columns(length(own)))
  part$fixed <- c(part$fixed, rep(NA, added))
  part
}

# Vp in the factors of any fit: b moves with the fixed coefficients at the rate `direct`, and what
# is left of its covariance is loadings %*% t(loadings). mgcv takes the other parameters as known.
gam_covariance <- function(joint, to_fixed, to_random, family, variances) {
  between <- function(a, b) as.matrix(a %*% tcrossprod(joint, b))
  V <- between(to_fixed, to_fixed)
  cross <- between(to_random, to_fixed)
  rate <- cross %*% tcrossprod(symmetric_power(V, -1 / 2))
  left <- between(to_random, to_random) - tcrossprod(rate, cross)
  q <- nrow(left)
  p <- length(family$disp)
  order <- c(seq_len(p), nrow(family$V) + seq_along(variances), p + seq_along(family$extra$label))
  others <- block_diagonal(family$V, diagonal(as.double(field(variances, "error"))^2))
  list(V = as.matrix(block_diagonal(V, others[order, order, drop = FALSE])), u = numeric(q),
       H = unit_columns(q), loadings = sparse(symmetric_power(left, 1 / 2)),
       direct = cbind(sparse(rate), zeros(q, length(order))))
}

# mgcv's summary of each smooth and random term, and the degrees of freedom.
gam_tables <- function(fit, is_random, whole, blocks) {
  table <- rbind(matrix(0, 0, 4), suppressWarnings(summary(fit))$s.table)
  random <- vapply(blocks, function(block) {
    paste0("s(", block$group, if (block$names != "(Intercept)") paste0(",", block$names), ")")
  }, "")
  labels <- as.character(field(whole$parts$cond$design$smooths, "label"))
  list(labels = c(labels, random), tests = unname(table), random = is_random,
       sizes = lengths(lapply(fit$smooth, coefficients_of)), edf = sum(fit$edf),
       student_df = if (fit$scale.estimated) fit$df.residual)
}

# The step that is left is that of the smoothing parameters, apart from those that have run flat.
gam_convergence <- function(fit, route) {
  outer <- fit$outer.info
  inner <- if (is.list(fit$mgcv.conv)) fit$mgcv.conv$fully.converged else fit$mgcv.conv
  likelihood <- route$method != "GCV.Cp" && length(outer$grad) > 0
  bend <- if (likelihood) pmax(abs(diag(as.matrix(outer$hess))), 1) else Inf
  step <- sqrt(sum(outer$grad^2 / bend))
  ok <- all(fit$converged, inner, !identical(outer$conv, "iteration limit reached"))
  message <- if (ok) outer$conv %or% "full convergence" else "iteration limit reached"
  convergence(ok, message, step, all(is.finite(fit$Vp)))
}
