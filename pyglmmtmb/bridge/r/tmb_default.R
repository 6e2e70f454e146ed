# The default route's start: glmmTMB's own, put into the units of the data.

link_has_units <- function(model) model$link %in% c("identity", "sqrt", "inverse")

# The size of the linear predictor: 1 on a log or logit scale, else that of the response.
predictor_unit <- function(model) {
  if (!link_has_units(model)) return(1)
  unit <- sd(make.link(model$link)$linkfun(starting_mean(model)))
  if (isTRUE(unit > 0)) unit else 1
}

# glmmTMB starts every SD and range at 1. Far from the data's own size the likelihood is flat in
# them, and the search stops there.
default_start <- function(model, pieces) {
  values <- pieces$parameters
  name <- model$family$name
  unit <- predictor_unit(model)
  # Every record starts at the same mean, as nearly as the design allows.
  level <- function(part, value) {
    if (ncol(part$X)) least_squares(part$X, value - part$offset)
  }
  if (unit != 1) {
    values$beta <- level(model$parts$cond, make.link(model$link)$linkfun(mean(starting_mean(model)))) %or% values$beta
    values$b[] <- 0
  }
  if (name %in% c("gaussian", "t", "skewnormal", "lognormal")) {
    key <- pieces$key[["disp"]]
    values[[key]] <- level(model$parts$disp, log(sd(model$y))) %or% values[[key]]
    if (model$link == "log") values$beta <- level(model$parts$cond, log(mean(starting_mean(model)))) %or% values$beta
  }
  # Old versions start both cut points at zero, where a value between 0 and 1 is impossible.
  if (name == "ordbeta") values$psi <- c(-1, 1)
  for (part in names(model$parts)) {
    blocks <- blocks_of(model$blocks, part)
    if (!length(blocks)) next
    key <- paste0("theta", suffixes[[part]])
    values[[key]] <- default_theta(values[[key]], blocks, pieces[[paste0(part, "ReStruc")]],
                                   if (part == "cond" && unit != 1) unit / 2 else 1)
  }
  if (name == "skewnormal") {
    Z <- random_matrix(blocks_of(model$blocks, "cond"), length(model$y))
    values$psi <- 2 * direction_of_skew(model, Z)
  }
  values
}

default_theta <- function(theta, blocks, structures, unit) {
  sizes <- unlist(field(structures, "blockNumTheta"))
  Z <- random_matrix(blocks, length(blocks[[1]]$codes))
  for (group in variance_groups(blocks, sizes)) {
    entries <- Z[, group$columns, drop = FALSE]@x
    if (!is.na(group$theta) && length(entries)) theta[group$theta] <- log(unit) - log(mean(entries^2)) / 2
  }
  for (i in seq_along(blocks)) {
    at <- sum(sizes[seq_len(i - 1)]) + seq_len(sizes[i])
    structure <- blocks[[i]]$structure
    # Outside the conditional part glmmTMB starts the loadings at zero, which is a saddle point.
    if (structure == "rr") theta[at] <- unit
    if (structure == "propto") theta[max(at)] <- 2 * log(unit)
    if (!blocks[[i]]$by_distance || ncol(blocks[[i]]$R) < 2) next
    apart <- if (structure == "ou") as.matrix(dist(structures[[i]]$times)) else structures[[i]]$dist
    diag(apart) <- Inf
    # ou's parameter is a rate of decay, and the others' is a range.
    theta[at[2]] <- log(median(apply(apart, 1, min))) * if (structure == "ou") -1 else 1
  }
  theta
}

# A shape of zero is a saddle point, which a search from there, or from the wrong side, never passes.
direction_of_skew <- function(model, Z) {
  XZ <- cbind(model$parts$cond$X, Z)
  left <- model$y - if (model$link == "identity") model$parts$cond$offset else 0
  if (ncol(XZ)) {
    ridge <- diagonal(rep(c(1e-8, 1), c(ncol(XZ) - ncol(Z), ncol(Z))))
    left <- left - as.vector(XZ %*% solve_with(factorise(crossprod(XZ) + ridge), crossprod(XZ, left)))
  }
  if (sum(model$weights * (left - mean(left))^3) < 0) -1 else 1
}
