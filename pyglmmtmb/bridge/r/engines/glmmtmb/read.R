# The answer, read off TMB's objects at the `best` end. Positions are in TMB's long vector.

read_tmb <- function(model, pieces, objective, best) {
  long <- unname(best$long)
  coef_at <- Map(function(part, key) objective$index[[key]][seq_len(ncol(part$X))],
                 model$parts, pieces$key[names(model$parts)])
  keys <- names(pieces$labels)
  shown <- function(vectors) {
    unlist(lapply(keys, function(key) vectors[[key]][shown_entries(pieces, key)]))
  }
  extra_at <- shown(objective$index)
  status <- function(at) {
    ifelse(at %in% objective$free[best$flat], "boundary",
           ifelse(at %in% c(objective$free, objective$random), "free", "fixed"))
  }
  extra <- parameters(as.character(unlist(pieces$labels)),
                      rep(sub("theta.*", "theta", keys), lengths(pieces$labels)),
                      shown(objective$values(long)), status(extra_at))
  outer <- outer_side(objective, best)
  # Picks the reported parameters from the estimated ones. A fixed one gets zeros.
  pick <- match(c(unlist(coef_at), extra_at), outer$at)
  S <- Matrix::sparseMatrix(pick[!is.na(pick)], which(!is.na(pick)), x = 1,
                            dims = c(length(outer$at), length(pick)))
  fit <- list(coef = lapply(coef_at, function(at) long[at]), status = lapply(coef_at, status),
              extra = extra, V = as.matrix(crossprod(S, outer$V %*% S)), loglik = -best$value,
              checks = best$checks, route = paste0("glmmTMB, ", best$route, " route"),
              zero_variance = function(b) parameters(theta_labels(b, 1), "theta", -far, "boundary"))
  if (!length(model$blocks)) return(fit)
  modes <- outer$modes
  fit$u <- long[objective$random[modes]]
  fit$H <- best$joint$H[modes, modes, drop = FALSE]
  fit$G <- sparse(outer$G)[modes, , drop = FALSE] %*% S
  fit$blocks <- tmb_covariances(model$blocks, pieces, objective, long, extra_at)
  c(fit, tmb_loadings(model$blocks, fit))
}

# V and G for the estimated parameters `at`. Under REML the coefficients are inner parameters, which
# follow the outer ones at the rate A = -H^-1 G. So their covariance is H^-1 + A V A'.
outer_side <- function(objective, best) {
  inner <- objective$random %in% objective$index$beta
  V <- best$V
  G <- best$joint$G
  if (any(inner)) {
    columns <- solve_with(best$joint$L, unit_columns(length(inner), which(inner)))
    A <- -crossprod(columns, G)
    V <- rbind(cbind(columns[inner, , drop = FALSE] + A %*% V %*% t(A), A %*% V),
               cbind(V %*% t(A), V))
    G <- cbind(sparse(best$joint$H)[, inner, drop = FALSE], sparse(G))
  }
  list(V = V, G = G, at = c(objective$random[inner], objective$free), modes = !inner)
}

# Each term's covariance matrix, and its derivatives in theta by central differences.
# Only fields share parameters, so one evaluation moves the j-th parameter of them all.
tmb_covariances <- function(blocks, pieces, objective, long, extra_at) {
  params <- term_parameters(pieces)
  places <- lapply(params, function(at) extra_at[at])
  read <- function(long) term_covariances(blocks, objective, long, places)
  terms <- Map(function(term, at) {
    c(term, list(params = at, jacobian = matrix(0, length(term$sigma), length(at)),
                 slopes = list()))
  }, read(long), params)
  fields <- vapply(blocks, is_field, NA)
  for (i in which(fields)) {
    whole <- field_covariance(objective$model$elements, long[places[[i]]])
    terms[[i]] <- c(whole, params = params[i])
  }
  for (j in seq_len(max(lengths(params[!fields]), 0))) {
    at <- replace(vapply(places, `[`, 0L, j), fields, NA)
    if (all(is.na(at))) next
    step <- 1e-5 * seq_along(long) %in% at
    up <- read(long + step)
    down <- read(long - step)
    for (i in which(!is.na(at))) {
      terms[[i]]$jacobian[, j] <- (up[[i]]$sigma - down[[i]]$sigma) / 2e-5
      terms[[i]]$slopes[[j]] <- (up[[i]]$load - down[[i]]$load) / 2e-5
    }
  }
  terms
}

# Each term's `sigma` at `long`, and the `load` of rr(). One log SD needs no report from TMB.
term_covariances <- function(blocks, objective, long, places) {
  parts <- as.character(field(blocks, "part"))
  simple <- lengths(places) == 1 & field(blocks, "structure") %in% c("us", "diag", "homdiag")
  known <- all(simple | vapply(blocks, is_field, NA))
  report <- if (!known) objective$obj$report(objective$joint$spread(long))
  Map(function(block, simple, at, i) {
    if (is_field(block)) return(NULL)
    if (simple) return(list(sigma = diag(exp(2 * long[at]), ncol(block$R))))
    reported <- function(name) report[[paste0(name, suffixes[[block$part]])]][[i]]
    sigma <- reported_covariance(block, reported("sd"), reported("corr"))
    if (block$structure == "rr") rr_covariance(long[at], sigma) else list(sigma = sigma)
  }, blocks, simple, places, ave(seq_along(parts), parts, FUN = seq_along))
}

# glmmTMB leaves out the correlations of a diagonal term, and may give ar1's as its one coefficient.
reported_covariance <- function(block, sd, correlation) {
  d <- ncol(block$R)
  if (d == 1 || block$structure %in% c("diag", "homdiag")) {
    correlation <- diag(d)
  } else if (block$structure %in% c("ar1", "hetar1") && length(correlation) == 1) {
    correlation <- if (!is.na(correlation)) toeplitz(correlation[1]^(seq_len(d) - 1))
  }
  rely_on(length(sd) %in% c(1, d) && identical(dim(correlation), c(d, d)), "glmmTMB",
          "it reports each random term's SDs and whole correlation matrix")
  correlation * tcrossprod(rep_len(sd, d))
}

# The d by d loadings of rr(), with zeros past its rank. glmmTMB reports none for a zero part.
rr_covariance <- function(theta, sigma) {
  d <- nrow(sigma)
  rank <- match(length(theta), cumsum(d:1))
  load <- diag(c(theta[seq_len(rank)], numeric(d - rank)), d)
  load[lower.tri(load) & col(load) <= rank] <- theta[-seq_len(rank)]
  rely_on(all(abs(tcrossprod(load) - sigma) <= 1e-8 * sum(load^2), na.rm = TRUE), "glmmTMB",
          "rr()'s parameters are the diagonal of its loadings, then the rest by column")
  list(sigma = tcrossprod(load), load = load)
}

# A level's effects under rr() are its loadings times its modes, and so move with theta directly.
tmb_loadings <- function(blocks, fit) {
  rows <- runs(effect_counts(blocks))
  loadings <- lapply(lengths(rows), unit_columns)
  direct <- zeros(length(fit$u), nrow(fit$V))
  for (i in which(field(blocks, "structure") == "rr")) {
    term <- fit$blocks[[i]]
    U <- matrix(fit$u[rows[[i]]], ncol(term$load))
    loadings[[i]] <- repeat_diagonal(term$load, ncol(U))
    columns <- sum(lengths(fit$coef)) + term$params
    direct[rows[[i]], columns] <- vapply(term$slopes, function(slope) c(slope %*% U), c(U))
  }
  list(direct = direct, loadings = block_diagonal(blocks = loadings))
}
