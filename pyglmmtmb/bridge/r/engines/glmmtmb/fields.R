# Spatial fields on stock glmmTMB: its Matern structure on the vertices of a mesh, with the
# smoothness held at 1, and Z replaced by the interpolation from those vertices to the records.
#
# A field's `argument`, if it has one, is a known covariance of the vertices, which is only scaled.

is_field <- function(block) block$structure == "field"

has_fields <- function(model) any(field(model$blocks, "structure") == "field")

# A field's covariance at all its vertices, from its log SD and glmmTMB's log range.
field_covariance <- function(block, theta) {
  if (!is.null(block$argument)) return(exp(2 * theta[1]) * block$argument)
  apart <- as.matrix(dist(block$vertices)) / exp(theta[2])
  unname(exp(2 * theta[1]) * ifelse(apart > 0, apart * besselK(apart, 1), 1))
}

# Vertices that no record touches drop out of the likelihood exactly. glmmTMB gets the others,
# scaled to one SD.
touched_part <- function(block) {
  if (!is_field(block)) return(block)
  block$touched <- which(diff(block$R@p) > 0)
  block$R <- block$R[, block$touched, drop = FALSE]
  block$vertices <- block$vertices[block$touched, , drop = FALSE]
  if (is.null(block$argument)) return(block)
  known <- block$argument[block$touched, block$touched, drop = FALSE]
  block$R <- block$R %*% diagonal(sqrt(diag(known)))
  replace(block, "argument", list(cov2cor(known)))
}

# glmmTMB's `term` for the field, and its parameters. Those that are not `free` are held.
field_term <- function(block, term) {
  term$blockSize <- ncol(block$R)
  term$blockReps <- length(block$levels)
  if (is.null(block$argument)) {
    term$dist <- unname(as.matrix(dist(block$vertices)))
    range <- sqrt(max(term$dist) * exp(default_range("mat", term)) / 8)
    return(list(term = term, theta = c(0, log(range), 0), free = c("sd", "range", NA)))
  }
  root <- quietly(chol(block$argument)) %or%
    fail("spec", "The covariance of ", block$label, " is not positive definite. Correct it.")
  correlations <- (root / rep(diag(root), each = nrow(root)))[upper.tri(root)]
  term$blockNumTheta <- nrow(root) + length(correlations)
  list(term = term, theta = c(numeric(nrow(root)), correlations),
       free = c(rep("sd", nrow(root)), rep(NA, length(correlations))))
}

# Take an answer for the touched vertices to all of them. Given the touched ones, the others have
# the kriging mean W u, and a spread that no record informs.
with_all_vertices <- function(fit, blocks, fitted) {
  fields <- which(vapply(blocks, is_field, NA))
  if (!length(fields)) return(fit)
  added <- lapply(effect_counts(blocks), logical)
  for (i in fields) {
    touched <- seq_len(ncol(blocks[[i]]$R)) %in% fitted[[i]]$touched
    added[[i]] <- rep(!touched, length(blocks[[i]]$levels))
  }
  fit <- with_more_effects(with_defaults(fit), unlist(added), 1)
  rows <- runs(effect_counts(blocks))
  spread <- lapply(lengths(rows), unit_columns)
  for (i in fields) {
    at <- fit$blocks[[i]]$params
    U <- matrix(fit$b[rows[[i]]], ncol(blocks[[i]]$R))
    whole <- whole_field(blocks[[i]], fitted[[i]]$touched, fit$extra$estimate[at], U)
    fit$blocks[[i]] <- list(sigma = whole$sigma, jacobian = whole$jacobian, params = at)
    spread[[i]] <- block_diagonal(blocks = rep(list(sparse(whole$loadings)), ncol(U)))
    place <- unit_columns(length(fit$b), rows[[i]]) %*% sparse(whole$direct)
    fit$direct <- fit$direct +
      tcrossprod(place, unit_columns(nrow(fit$V), sum(lengths(fit$coef)) + at))
  }
  spread <- block_diagonal(blocks = spread)
  replace(fit, c("b", "loadings"), list(as.vector(spread %*% fit$b), spread %*% fit$loadings))
}

# The covariance, the loadings of one level, and the derivatives of both in theta, for the modes U.
whole_field <- function(block, touched, theta, U) {
  kriging <- function(sigma) {
    scale <- if (is.null(block$argument)) 1 else sqrt(diag(block$argument)[touched])
    inverse <- tcrossprod(symmetric_power(sigma[touched, touched, drop = FALSE], -1 / 2))
    W <- sigma[, touched, drop = FALSE] %*% inverse
    W[touched, ] <- diag(length(touched))
    list(W = W, mean = W * rep(scale, each = nrow(W)))
  }
  sigma <- field_covariance(block, theta)
  found <- kriging(sigma)
  left <- (sigma - found$W %*% sigma[touched, , drop = FALSE])[-touched, -touched, drop = FALSE]
  loadings <- diag(0, nrow(sigma))
  loadings[, touched] <- found$mean
  loadings[-touched, -touched] <- symmetric_power((left + t(left)) / 2, 1 / 2)
  whole <- list(sigma = sigma, loadings = loadings, jacobian = cbind(2 * c(sigma)),
                direct = cbind(0 * c(U)))
  if (length(theta) == 1) return(whole)
  moved <- lapply(c(1e-4, -1e-4), function(step) field_covariance(block, theta + c(0, step)))
  slope <- (kriging(moved[[1]])$mean - kriging(moved[[2]])$mean) / 2e-4
  whole$jacobian <- cbind(whole$jacobian, c(moved[[1]] - moved[[2]]) / 2e-4)
  whole$direct <- cbind(whole$direct, c(slope %*% U[touched, , drop = FALSE]))
  whole
}

# For the working fit, over the columns of [X Z]: the inverse correlation Q at a log range, its
# derivative `slope` in that, and `turn`, the correlation times that derivative.
field_prior <- function(blocks, p, range) {
  pieces <- lapply(blocks, function(block) {
    count <- effect_counts(list(block))
    if (!is_field(block)) {
      return(list(Q = unit_columns(count), slope = zeros(count, count), turn = zeros(count, count)))
    }
    at <- function(step) field_covariance(block, c(0, range + step))
    Q <- chol2inv(chol(at(0) + diag(1e-9, ncol(block$R))))
    turn <- -((at(1e-4) - at(-1e-4)) / 2e-4) %*% Q
    lapply(list(Q = Q, slope = Q %*% turn, turn = turn), repeat_diagonal, length(block$levels))
  })
  Map(function(key) block_diagonal(blocks = c(zeros(p, p), field(pieces, key))),
      c("Q", "slope", "turn"))
}
