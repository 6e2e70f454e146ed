# Fit a model on one engine, and put the answer into the one form that all engines share.
#
# An engine returns, on the reduced basis of each part:
#   coef        coefficients by part
#   extra       the other parameters: label, kind, estimate, status
#   V           the covariance of c(coef, extra)
#   blocks      for each random term: sigma, and its jacobian in the extras numbered `params`
#   u, H, G     the modes; the joint precision's block for them; its block for them and c(coef, extra)
#   loadings    b = loadings %*% u, and `direct`, the derivative of that in c(coef, extra)
#   loglik, checks, route

task_fit <- function(request) {
  need("Matrix")
  need("TMB")
  # The newest first, so that one upgrade is enough.
  newest <- order(package_version(as.character(request$needs)), decreasing = TRUE)
  for (feature in names(request$needs)[newest]) need_glmmtmb(request$needs[[feature]], feature)
  model <- build_model(request)
  # With every random term held at zero, lme4 has nothing to fit.
  plain <- request$engine == "lme4" && !length(model$blocks)
  engine <- if (plain) fit_stats else if (request$pql) fit_pql else
    switch(request$engine, glmmtmb = fit_glmmtmb, lme4 = fit_lme4, stats = fit_stats)
  fit <- tryCatch(engine(model), error = function(e) blame_separation(e, model))
  if (request$pql) fit$loglik <- NaN
  assemble(model, with_held(fit, model$whole$blocks, request$engine))
}

parameters <- function(label = character(), kind = character(), estimate = numeric(), status = "free") {
  k <- length(label)
  list(label = label, kind = rep_len(kind, k), estimate = as.double(estimate), status = rep_len(status, k))
}

join_parameters <- function(tables) Reduce(function(a, b) Map(c, a, b), tables, parameters())

convergence <- function(ok, message, step, positive) {
  list(optimiser = ok, message = as.character(message), step = step, hessian = positive)
}

assemble <- function(model, fit) {
  parts <- model$whole$parts
  blocks <- model$whole$blocks
  n <- length(model$whole$used)
  q <- length(fit$u)
  loadings <- fit$loadings %or% unit_columns(q)
  b <- as.vector(loadings %*% as.double(fit$u))
  owner <- rep(as.character(field(blocks, "part")),
               vapply(blocks, function(block) ncol(block$R) * length(block$levels), 0))

  tables <- answers <- forward <- backward <- list()
  for (name in names(parts)) {
    part <- parts[[name]]
    select <- unit_columns(length(part$names), part$kept)
    forward[[name]] <- select %*% part$transform
    backward[[name]] <- sparse(if (length(part$kept)) backsolve(as.matrix(part$transform), as.matrix(t(select)))
                               else t(select))
    fixed <- !is.na(part$fixed)
    estimate <- as.vector(forward[[name]] %*% as.double(fit$coef[[name]])) + ifelse(fixed, part$fixed, 0)
    status <- ifelse(fixed, "fixed", "aliased")
    status[part$kept] <- fit$status[[name]] %or% "free"
    tables[[name]] <- parameters(part$labels, name, estimate, as.character(status))
    Z <- random_matrix(blocks_of(blocks, name), n)
    eta <- as.vector(part$full %*% estimate + Z %*% b[owner == name])
    if (!all(part$informative)) eta[!estimable(part$full, part$null)] <- NaN
    eta[part$pinned != 0] <- (part$design$limit %or% Inf) * part$pinned[part$pinned != 0]
    answers[[name]] <- list(design = part$design, terms = part$terms, null = pack(part$null),
                            eta = eta, offset = part$given_offset,
                            rays = if (length(part$rays)) pack(limit_rays(part)))
  }
  extra <- fit$extra %or% parameters()
  same <- list(unit_columns(length(extra$label)))
  forward <- block_diagonal(blocks = c(forward, same))
  backward <- block_diagonal(blocks = c(backward, same))
  coefficients <- nrow(forward) - length(extra$label)
  loglik <- fit$loglik
  # REML integrates over the coefficients, so it depends on their basis.
  if (model$reml) loglik <- loglik + sum(log(abs(Matrix::diag(parts$cond$transform))))

  list(parameters = join_parameters(c(tables, list(extra))),
       V = as.matrix(forward %*% tcrossprod(fit$V, forward)), parts = answers, b = b,
       H = pack(fit$H %or% zeros(0, 0)), loadings = pack(loadings),
       G = pack(if (q) sparse(fit$G) %*% backward else zeros(0, ncol(backward))),
       direct = pack(if (is.null(fit$direct)) zeros(q, ncol(backward)) else fit$direct %*% backward),
       conditional_variance = if (q) conditional_variances(fit$H, loadings) else numeric(),
       blocks = Map(function(block, fitted) {
         c(block[c("part", "term", "label", "structure", "design", "names", "levels")],
           list(sigma = unname(fitted$sigma), jacobian = as.matrix(fitted$jacobian),
                params = as.integer(fitted$params + coefficients), held = as.integer(block$held)))
       }, blocks, fit$blocks %or% list()),
       response = model$whole$response[c("y", "size", "weights", "frozen")], loglik = loglik,
       df = sum(unlist(field(parts, "rank")), extra$status != "fixed"),
       checks = fit$checks, route = fit$route, versions = versions())
}

conditional_variances <- function(H, loadings) {
  if (length(loadings@x) == nrow(H) && identical(loadings@i, seq_len(nrow(H)) - 1L)) {
    return((quietly(inverse_subset(factorise(H), diag = TRUE)) %or% NaN) * loadings@x^2)
  }
  pattern <- crossprod(abs(loadings))
  pattern@x[] <- 0
  inverse <- quietly(inverse_subset(factorise(H + pattern)))
  if (is.null(inverse)) rep(NaN, nrow(H)) else Matrix::rowSums((loadings %*% inverse) * loadings)
}
