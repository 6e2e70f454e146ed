# What the records can estimate: aliased columns, and levels whose estimate is infinite.

# Choose a well-conditioned basis, X[, kept] %*% T, for the columns of X.
# Columns are dropped by lm's rule: in order, when under 1e-7 of their length is new.
# `null` spans the null space of X, so a row x is estimable when x %*% null is zero.
full_rank <- function(X, rescale = TRUE) {
  p <- ncol(X)
  norms <- sqrt(Matrix::colSums(X^2))
  unit <- ifelse(norms > 0, 1 / norms, 0)
  basis <- X %*% diagonal(unit)
  gram <- as.matrix(crossprod(basis))
  transform <- diag(unit, p)
  null <- diag(1, p)
  kept <- which(norms > 0)
  root <- quietly(chol(gram[kept, kept, drop = FALSE]))
  if (length(kept) && (is.null(root) || min(diag(root)) < 1e-3)) {
    root <- matrix(0, p, p)
    kept <- integer()
    project <- function(v) if (length(v)) backsolve(root, v, k = length(v), transpose = TRUE) else v
    for (j in which(norms > 0)) {
      k <- length(kept)
      shared <- project(gram[kept, j])
      new <- 1 - sum(shared^2)
      if (new < 1e-6) {
        # Cross-products have lost half the digits here, so take the residual itself, twice.
        weights <- replace(numeric(p), j, 1)
        for (pass in 1:2) {
          weights[kept] <- weights[kept] - backsolve(root, shared, k = k)
          weights[abs(weights) < 1e-11] <- 0
          residual <- as.vector(basis %*% weights)
          shared <- project(as.vector(crossprod(basis, residual))[kept])
        }
        size <- sqrt(sum(residual^2))
        direction <- as.vector(transform %*% weights)
        if (size < 1e-7) {
          null[, j] <- ifelse(abs(direction) * norms < 1e-9, 0, direction) * norms[j]
          next
        }
        transform[, j] <- direction / size
        basis[, j] <- residual / size
        gram[, j] <- gram[j, ] <- as.vector(crossprod(basis, residual / size))
        shared <- project(gram[kept, j])
        new <- 1 - sum(shared^2)
      }
      kept <- c(kept, j)
      root[seq_len(k + 1), k + 1] <- c(shared, sqrt(new))
    }
  }
  transform <- sparse(transform[kept, kept, drop = FALSE])
  # Root mean square 1 over its non-zero entries: a 0/1 column stays as it is.
  transform <- if (rescale) transform %*% diagonal(sqrt(diff(sparse(basis)@p))[kept]) else
    unit_columns(length(kept))
  list(kept = kept, transform = transform, null = sparse(null[, setdiff(seq_len(p), kept), drop = FALSE]))
}

# X %*% null, without what is only rounding.
null_coordinates <- function(X, null) {
  moves <- X %*% null
  sparse(Matrix::drop0(moves * (abs(moves) - 1e-6 * abs(X) %*% abs(null) > 0)))
}

estimable <- function(X, null) Matrix::rowSums(abs(null_coordinates(X, null))) == 0

cell_keys <- function(frame, variables) {
  key <- 0
  for (name in variables) key <- key * nlevels(frame[[name]]) + as.integer(frame[[name]]) - 1
  key
}

# Cells of a factor term in which every record is `low`, or every record is `high`, have an
# infinite estimate. R would report about -24 with an error of thousands, and no warning.
separated_cells <- function(design, frame, open, low, high) {
  used <- attr(design_terms(design), "factors")
  found <- list()
  if (!length(used) || !any(low | high)) return(found)
  # The entry of `found` that has claimed each record; 0 for none yet.
  owner <- ifelse(open, 0L, NA)
  repeat {
    before <- length(found)
    for (term in colnames(used)) {
      variables <- names(frame)[used[, term] > 0]
      if (!all(vapply(frame[variables], is.factor, NA))) next
      key <- cell_keys(frame, variables)
      for (sign in c(-1, 1)) {
        alike <- if (sign < 0) low else high
        cells <- sort(setdiff(key[owner %in% 0], key[owner %in% 0 & !alike]))
        # A cell may be all alike only apart from records that earlier entries claimed: it yields to those.
        yields <- vapply(split(owner[!alike], factor(match(key[!alike], cells), seq_along(cells))),
                         function(earlier) paste(sort(unique(earlier)), collapse = " "), "")
        for (earlier in unique(yields)) {
          mine <- cells[yields == earlier]
          labels <- lapply(variables, function(name) paste(name, frame[[name]][match(mine, key)]))
          found[[length(found) + 1]] <- list(variables = variables, cells = mine, sign = sign,
                                             yields = as.integer(strsplit(earlier, " ")[[1]]),
                                             labels = do.call(paste, c(labels, sep = " x ")))
          owner[owner %in% 0 & key %in% mine] <- length(found)
        }
      }
    }
    if (length(found) == before) return(found)
  }
}

# -1 or 1 where the linear predictor is infinite, else 0. NaN where two separated cells disagree
# and no fitted record says which prevails.
pinned_rows <- function(separated, frame, n) {
  pinned <- numeric(n)
  inside <- lapply(separated, function(cells) cell_keys(frame, cells$variables) %in% cells$cells)
  for (i in seq_along(separated)) {
    sign <- separated[[i]]$sign
    claims <- inside[[i]] & !Reduce(`|`, inside[separated[[i]]$yields], FALSE)
    pinned[claims & pinned %in% -sign] <- NaN
    pinned[claims & pinned %in% 0] <- sign
  }
  pinned
}

# A baseline with nothing to estimate it from would make every other coefficient meaningless.
move_baselines <- function(design, frame, informative, part) {
  for (i in seq_along(frame)) {
    contrast <- design$variables[[i]]$contrast
    if (!is.factor(frame[[i]]) || contrast$kind != "treatment") next
    present <- which(tabulate(frame[[i]][informative], nlevels(frame[[i]])) > 0)
    if (contrast$base %in% present) next
    design$variables[[i]]$contrast$base <- present[1]
    levels <- levels(frame[[i]])
    note("data", "The baseline of ", names(frame)[i], " in the ", part, " part is ", levels[present[1]],
         ", because ", levels[contrast$base], " cannot be estimated there.")
  }
  design
}
