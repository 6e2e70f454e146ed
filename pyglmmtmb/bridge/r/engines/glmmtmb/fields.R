# A spatial field's distribution: the Matern field of smoothness 1 on the triangles of a mesh, by
# the SPDE of Lindgren, Rue and Lindstrom (2011), as in sdmTMB.
#
# With the mesh's lumped mass C, its stiffness G and a = range^2 / 8, the values at the vertices
# have the precision P / s^2, where P = (C + a G) C^-1 (C + a G) / mean(C). The parameters are log s
# and the log range. A range too short for the mesh to show then leaves s as it is.

is_field <- function(block) block$structure == "field"

has_fields <- function(model) any(field(model$blocks, "structure") == "field")

# P is the sum of the three `terms` times range^0, ^2 and ^4. Its inverse is
# vectors diag(1 + range^2 values)^-2 vectors'.
finite_elements <- function(mesh) {
  corner <- function(k) mesh$triangles[, k]
  place <- function(k) take_rows(mesh$vertices, corner(k %% 3 + 1))
  side <- function(k) place(k) - place(k + 1)
  area <- abs(side(1)[, 1] * side(2)[, 2] - side(1)[, 2] * side(2)[, 1]) / 2
  pairs <- expand.grid(1:3, 1:3)
  assembled <- function(i, j, x) {
    Matrix::sparseMatrix(c(corner(i)), c(corner(j)), x = c(x), dims = rep(nrow(mesh$vertices), 2))
  }
  G <- assembled(pairs[[1]], pairs[[2]], mapply(function(i, j) {
    rowSums(side(i) * side(j)) / (4 * area)
  }, pairs[[1]], pairs[[2]])) / 8
  mass <- Matrix::diag(assembled(1:3, 1:3, rep(area / 3, 3)))
  # A vertex of no triangle stands alone, and nothing informs it.
  mass[mass == 0] <- mean(mass[mass > 0])
  axes <- eigen(as.matrix(G) / tcrossprod(sqrt(mass)), symmetric = TRUE)
  list(terms = lapply(list(diagonal(mass), 2 * G, G %*% scale_rows(G, 1 / mass)), `/`, mean(mass)),
       values = pmax(axes$values, 0), vectors = axes$vectors * sqrt(mean(mass) / mass), mass = mass)
}

range_powers <- c(0, 2, 4)

# At a log range: log |P| and its `slope`, and for each of the `vectors` its `variance` and
# `turn`, the slope of its log precision.
field_spectrum <- function(elements, range) {
  stiff <- exp(2 * range) * elements$values
  turn <- 4 * stiff / (1 + stiff)
  list(logdet = sum(2 * log1p(stiff) + log(elements$mass / mean(elements$mass))),
       slope = sum(turn), variance = (1 + stiff)^-2, turn = turn)
}

# The covariance at the vertices, and its derivatives in the two parameters.
field_covariance <- function(elements, theta) {
  found <- field_spectrum(elements, theta[2])
  mix <- function(x) exp(2 * theta[1]) * crossprod(t(elements$vectors) * sqrt(x))
  sigma <- mix(found$variance)
  list(sigma = sigma, jacobian = cbind(2 * c(sigma), -c(mix(found$variance * found$turn))))
}

log_width <- function(elements) log(sum(elements$mass)) / 2

# A coarse mesh can send the range to zero, and a smooth trend to infinity, where the equations are
# lost in rounding. The predictions have stopped changing by these limits of its log.
range_limits <- function(elements) {
  c(log(mean(elements$mass)) / 2 - log(50), log_width(elements) + log(20))
}

# The range starts at an eighth of the mesh's width, and the field's SD at `unit`.
default_field <- function(elements, unit) {
  range <- log_width(elements) - log(8)
  variance <- mean(elements$vectors^2 %*% field_spectrum(elements, range)$variance)
  c(log(unit) - log(variance) / 2, range)
}

# For the working fit, over the columns of [X Z]: the precision Q for variances of 1, its `slope` in
# the log range, that of its log determinant, and the function x -> Q^-1 slope x.
working_prior <- function(model, range) {
  elements <- model$elements
  blocks <- blocks_of(model$blocks, "cond")
  p <- ncol(model$parts$cond$X)
  counts <- effect_counts(blocks)
  fields <- vapply(blocks, is_field, NA)
  whole <- function(weights, others) {
    P <- Reduce(`+`, Map(`*`, elements$terms, weights * exp(range_powers * range)))
    block_diagonal(blocks = c(zeros(p, p), unlist(Map(function(block, count) {
      if (is_field(block)) rep(list(P), length(block$levels)) else diagonal(rep(others, count))
    }, blocks, counts))))
  }
  found <- field_spectrum(elements, range)
  at <- p + unlist(runs(counts)[fields])
  turn <- function(x) {
    values <- matrix(x[at], length(elements$mass)) * elements$mass / mean(elements$mass)
    replace(0 * x, at, elements$vectors %*% (found$turn * crossprod(elements$vectors, values)))
  }
  list(Q = whole(1, 1), slope = whole(range_powers, 0), turn = turn,
       logdet_slope = found$slope * length(at) / length(elements$mass))
}
