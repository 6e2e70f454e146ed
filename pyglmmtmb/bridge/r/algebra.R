# Small sparse-matrix tools that the engines share.

crossprod <- function(...) Matrix::crossprod(...)
tcrossprod <- function(...) Matrix::tcrossprod(...)
t <- function(x) Matrix::t(x)

delayedAssign("empty_sparse", methods::new(methods::getClass("dgCMatrix", where = asNamespace("Matrix"))))

# A dgCMatrix from its slots. Matrix's constructors spend longer on checks than a small fit takes.
columnwise <- function(x, i, p, rows) {
  made <- empty_sparse
  slots <- list(x = as.double(x), i = as.integer(i), p = as.integer(p), Dim = as.integer(c(rows, length(p) - 1)))
  for (name in names(slots)) attr(made, name) <- slots[[name]]
  made
}

sparse <- function(x) {
  if (class(x)[1] == "dgCMatrix") return(x)
  if (!is.matrix(x)) return(methods::as(methods::as(x, "CsparseMatrix"), "generalMatrix"))
  at <- which(if (anyNA(x)) is.na(x) | x != 0 else x != 0) - 1L
  columnwise(x[at + 1L], at %% nrow(x), c(0, cumsum(tabulate(at %/% nrow(x) + 1L, ncol(x)))), nrow(x))
}

zeros <- function(rows, columns) columnwise(NULL, NULL, integer(columns + 1), rows)

diagonal <- function(x) columnwise(x, seq_along(x) - 1, 0:length(x), length(x))

# The columns `at` of an identity matrix.
unit_columns <- function(rows, at = seq_len(rows)) columnwise(rep(1, length(at)), at - 1, 0:length(at), rows)

block_diagonal <- function(..., blocks = list(...)) {
  blocks <- lapply(blocks, sparse)
  starts <- cumsum(c(0, vapply(blocks, nrow, 0)))
  slot <- function(read) unlist(Map(read, blocks, starts[seq_along(blocks)]), use.names = FALSE)
  columnwise(slot(function(b, start) b@x), slot(function(b, start) b@i + start),
             c(0, cumsum(slot(function(b, start) diff(b@p)))), starts[length(starts)])
}

# `count` copies of a small square matrix along the diagonal.
repeat_diagonal <- function(block, count) {
  d <- nrow(block)
  columnwise(rep(block, count), seq_len(d) - 1 + rep(d * (seq_len(count) - 1), each = d * d), d * 0:(d * count), d * count)
}

scale_rows <- function(X, by) {
  X@x <- X@x * by[X@i + 1L]
  X
}

# The form in which a sparse matrix goes to Python.
pack <- function(x) {
  x <- sparse(x)
  list(csc = list(x@x, x@i, x@p, x@Dim))
}

factorise <- function(H) Matrix::Cholesky(Matrix::forceSymmetric(H), super = TRUE)

solve_with <- function(L, B) as.matrix(Matrix::solve(L, B))

# By the normal equations, which suit a design that full_rank has conditioned.
least_squares <- function(X, y) as.vector(solve(as.matrix(crossprod(X)), as.vector(crossprod(X, y))))

entry_columns <- function(A) rep.int(seq_len(ncol(A)) - 1L, diff(A@p))

# The place of an entry of a symmetric matrix in its lower triangle, column by column.
lower_key <- function(i, j, n) pmax(i, j) + as.double(n) * pmin(i, j)

lower_entries <- function(A) list(key = lower_key(A@i, entry_columns(A), nrow(A)), x = A@x)

# `A` with the entries of H^-1 in place of its own, by Takahashi's recursion. They must lie within
# the pattern of H's factor L. A `memo` keeps their places, for factors of one pattern.
inverse_on <- local({
  # TMB's solveSubset spends most of its time undoing L's permutation, so its C routine is called.
  read <- function(L, A, memo) {
    inverse <- Matrix::tril(.Call("tmb_invQ", L, PACKAGE = "TMB"))
    if (!identical(memo$pattern, inverse@p)) {
      to <- order(L@perm) - 1L
      wanted <- lower_key(to[A@i + 1L], to[entry_columns(A) + 1L], length(to))
      memo$at <- findInterval(wanted, lower_entries(inverse)$key)
      memo$pattern <- inverse@p
    }
    A@x <- inverse@x[memo$at]
    A
  }
  passed <- FALSE
  function(L, A, memo = new.env()) {
    if (!passed) {
      H <- sparse(rbind(c(5, 1, 2), c(1, 3, 0), c(2, 0, 4)))
      found <- quietly(read(factorise(H), H, new.env())@x)
      rely_on(all.equal(found, solve(as.matrix(H))[as.matrix(H) != 0]), "TMB",
              "tmb_invQ gives the entries of an inverse, in its factor's order")
      passed <<- TRUE
    }
    read(L, A, memo)
  }
})

# The diagonal of H^-1 A, for a sparse symmetric A.
inverse_times <- function(A, L) {
  A@x <- A@x * inverse_on(L, A)@x
  Matrix::colSums(A)
}

# The inverse of a positive-definite matrix, or NULL. The test does not depend on units.
invert_positive <- function(H, tolerance = 1e-7) {
  if (!length(H)) return(H)
  if (!all(is.finite(H)) || any(diag(H) <= 0)) return(NULL)
  scale <- tcrossprod(sqrt(diag(H)))
  root <- quietly(chol(H / scale))
  if (is.null(root) || min(diag(root))^2 < tolerance) NULL else chol2inv(root) / scale
}

# A matrix R for which R R' is A, or with the power -1/2 a generalised inverse of A.
symmetric_power <- function(A, power) {
  if (!length(A)) return(A)
  size <- sqrt(pmax(diag(A), 0))
  size[size == 0] <- 1
  axes <- eigen(A / tcrossprod(size), symmetric = TRUE)
  values <- ifelse(axes$values > 1e-14, abs(axes$values)^power, 0)
  size^sign(power) * axes$vectors * rep(values, each = nrow(A))
}

# Number the distinct rows of some columns 1, 2, ... in order of first appearance.
row_groups <- function(columns, n) {
  id <- rep(1, n)
  for (column in columns) {
    column <- as.matrix(unclass(column))
    for (j in seq_len(ncol(column))) {
      values <- column[, j]
      distinct <- unique(values)
      id <- (id - 1) * length(distinct) + match(values, distinct)
      id <- match(id, unique(id))
      if (max(id, 0) == n) return(id)
    }
  }
  as.integer(id)
}

# 1, 2, ... cut into consecutive runs of these sizes.
runs <- function(sizes) Map(function(end, size) end - size + seq_len(size), cumsum(sizes), sizes)

take_rows <- function(x, rows) if (is.null(dim(x))) x[rows] else x[rows, , drop = FALSE]

# Central differences of a vector function: its gradients, and one Hessian per output.
derivatives <- function(f, x, step) {
  k <- length(x)
  centre <- f(x)
  at <- function(i, a, j = i, b = 0) {
    x[i] <- x[i] + a * step[i]
    x[j] <- x[j] + b * step[j]
    f(x)
  }
  up <- matrix(vapply(seq_len(k), at, centre, a = 1), ncol = k)
  down <- matrix(vapply(seq_len(k), at, centre, a = -1), ncol = k)
  bend <- up + down - 2 * centre
  hessian <- array(0, c(k, k, length(centre)))
  for (i in seq_len(k)) {
    hessian[i, i, ] <- bend[, i] / step[i]^2
    for (j in seq_len(i - 1)) {
      both <- at(i, 1, j, 1) + at(i, -1, j, -1) - 2 * centre
      hessian[i, j, ] <- hessian[j, i, ] <- (both - bend[, i] - bend[, j]) / (2 * step[i] * step[j])
    }
  }
  list(value = centre, gradient = t(up - down) / (2 * step), hessian = hessian)
}
