# The default route's start: glmmTMB's own, put into the units of the data.

# glmmTMB starts every SD and range at 1. Far from the data's own size the likelihood is flat in
# them, and the search stops there.
default_start <- function(model, pieces) {
  values <- default_coefficients(model, pieces)
  unit <- predictor_unit(model)
  for (part in unique(field(model$blocks, "part"))) {
    key <- paste0("theta", suffixes[[part]])
    values[[key]] <- default_theta(values[[key]], blocks_of(model$blocks, part), pieces, part,
                                   if (part == "cond" && unit != 1) unit / 2 else 1)
  }
  if (unit != 1) values$b[] <- 0
  # Old versions start both cut points at zero, where a value between 0 and 1 is impossible.
  if (model$family$name == "ordbeta") values$psi <- c(-1, 1)
  if (model$family$name == "skewnormal") values$psi <- 2 * direction_of_skew(model)
  values
}

# Every record starts at the same mean and spread, as nearly as the design allows.
default_coefficients <- function(model, pieces) {
  level <- function(values, name, value) {
    part <- model$parts[[name]]
    if (ncol(part$X)) values[[pieces$key[[name]]]] <- least_squares(part$X, value - part$offset)
    values
  }
  values <- pieces$parameters
  has_sd <- model$family$name %in% c("gaussian", "t", "skewnormal", "lognormal")
  if (predictor_unit(model) != 1 || has_sd && model$link == "log") {
    values <- level(values, "cond", make.link(model$link)$linkfun(mean(starting_mean(model))))
  }
  if (has_sd) level(values, "disp", log(sd(model$y))) else values
}

# Each term starts by moving the predictor about one `unit`, and each range at the usual distance
# to a nearest neighbour.
default_theta <- function(theta, blocks, pieces, part, unit) {
  Z <- random_matrix(blocks, length(blocks[[1]]$codes))
  groups <- variance_groups(blocks, pieces$sizes[[part]])
  for (j in which(!is.na(groups$theta))) {
    entries <- Z[, groups$columns[[j]], drop = FALSE]@x
    if (length(entries)) theta[groups$theta[j]] <- log(unit) - log(mean(entries^2)) / 2
  }
  unlist(Map(function(block, own, at) {
    x <- theta[at]
    # Outside the conditional part glmmTMB starts the loadings at zero, which is a saddle point.
    if (block$structure == "rr") x[] <- unit
    if (block$structure == "propto") x[length(x)] <- 2 * log(unit)
    if (block$by_distance && ncol(block$R) > 1) x[2] <- default_range(block$structure, own)
    if (is_field(block)) default_field(pieces$elements, unit) else x
  }, blocks, pieces$structures[[part]], runs(pieces$sizes[[part]])))
}

# ou's parameter is a log rate of decay, and the others' is a log range.
default_range <- function(structure, own) {
  apart <- if (structure == "ou") as.matrix(dist(own$times)) else own$dist
  diag(apart) <- Inf
  log(median(apply(apart, 1, min))) * if (structure == "ou") -1 else 1
}

# A shape of zero is a saddle point, which a search from there or from the wrong side never passes.
direction_of_skew <- function(model) {
  part <- model$parts$cond
  Z <- random_matrix(blocks_of(model$blocks, "cond"), length(model$y))
  XZ <- cbind(part$X, Z)
  left <- model$y - if (model$link == "identity") part$offset else 0
  if (ncol(XZ)) {
    L <- factorise(crossprod(XZ) + diagonal(rep(c(1e-8, 1), c(ncol(part$X), ncol(Z)))))
    left <- left - as.vector(XZ %*% solve_with(L, crossprod(XZ, left)))
  }
  if (sum(model$weights * (left - mean(left))^3) < 0) -1 else 1
}
