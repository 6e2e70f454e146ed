# An engine's answer, taken from the reduced basis back to the columns and records as written.

# With the written coefficients equal to B times the engine's, their covariance is B V B'.
# Derivatives in them go the other way, by a left inverse of B.
assemble <- function(whole, fit) {
  parts <- whole$parts
  b <- fit[["b"]]
  tables <- Map(coefficient_table, parts, names(parts), list(fit))
  same <- list(unit_columns(length(fit$extra$label)))
  B <- block_diagonal(blocks = c(field(parts, "basis"), same))
  back <- block_diagonal(blocks = c(lapply(parts, inverse_basis), same))
  # REML integrates over the coefficients, so it depends on their basis.
  restricted <- whole$request$reml && is.null(fit$conditional)
  shift <- if (restricted) sum(log(abs(Matrix::diag(parts$cond$transform)))) else 0
  list(parameters = join_parameters(c(tables, list(fit$extra))),
       V = as.matrix(B %*% tcrossprod(fit$V, B)),
       parts = Map(part_answer, parts, names(parts), tables, list(whole$blocks), list(b)),
       b = b, H = pack(fit$H), loadings = pack(fit$loadings),
       G = pack(sparse(fit$G) %*% back), direct = pack(fit$direct %*% back),
       conditional_variance = conditional_variances(fit$H, fit$loadings),
       blocks = Map(block_answer, whole$blocks, fit$blocks, nrow(B) - nrow(same[[1]])),
       response = whole$response[c("y", "size", "weights", "frozen")], loglik = fit$loglik + shift,
       df = fit[["df"]] %or% sum(unlist(field(parts, "rank")), fit$extra$status != "fixed"),
       checks = fit$checks, route = fit$route, versions = versions)
}

inverse_basis <- function(part) {
  select <- t(unit_columns(length(part$names), part$kept))
  if (nrow(select)) backsolve(as.matrix(part$transform), as.matrix(select)) else select
}

# A column that the engine did not see was either fixed by the user or aliased.
coefficient_table <- function(part, name, fit) {
  fixed <- !is.na(part$fixed)
  estimate <- as.vector(part$basis %*% as.double(fit$coef[[name]])) + ifelse(fixed, part$fixed, 0)
  status <- replace(ifelse(fixed, "fixed", "aliased"), part$kept, fit$status[[name]] %or% "free")
  parameters(part$labels, name, estimate, status)
}

# A record's predictor is X beta + Z b; NaN if that is not estimable, and its limit if separated.
part_answer <- function(part, name, table, blocks, b) {
  Z <- random_matrix(blocks_of(blocks, name), nrow(part$full))
  mine <- rep(field(blocks, "part") == name, effect_counts(blocks))
  eta <- as.vector(part$full %*% table$estimate + Z %*% b[mine])
  if (!all(part$informative)) eta[!estimable(part$full, part$null)] <- NaN
  if (!is.null(part$fitted)) eta[part$informative] <- part$fitted
  eta[part$pinned != 0] <- (part$design$limit %or% Inf) * part$pinned[part$pinned != 0]
  list(design = part$design, terms = part$terms, null = pack(part$null), eta = eta,
       offset = part$given_offset, rays = if (length(part$rays)) pack(limit_rays(part)))
}

# The term's parameters are numbered from after the `p` coefficients.
block_answer <- function(block, fitted, p) {
  c(block[c("part", "term", "label", "structure", "design", "names", "levels")],
    list(sigma = unname(fitted$sigma), jacobian = as.matrix(fitted$jacobian),
         params = as.integer(fitted$params + p), held = as.integer(block$held)))
}

# The diagonal of A H^-1 A', for the loadings A. It needs H^-1 only on the pattern of A'A.
conditional_variances <- function(H, A) {
  if (!nrow(H)) return(numeric())
  if (Matrix::isDiagonal(H)) return(as.vector(A^2 %*% (1 / Matrix::diag(H))))
  pattern <- crossprod(abs(A))
  pattern@x[] <- 0
  inverse <- quietly(inverse_on(factorise(H + pattern), pattern))
  if (is.null(inverse)) rep(NaN, nrow(H)) else Matrix::rowSums((A %*% inverse) * A)
}
