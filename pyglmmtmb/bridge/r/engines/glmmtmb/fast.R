# The fast route: quasi-Newton steps, from a good start with a good guess at the curvature.

first_covariance <- function(objective, guess) {
  B <- diag(length(objective$free))
  place <- function(keys, covariance) {
    at <- match(unique(unlist(objective$index[keys])), objective$free)
    if (!is.null(covariance) && any(!is.na(at))) B[na.omit(at), na.omit(at)] <<- covariance
  }
  place("beta", guess$beta)
  free <- objective$index$theta[guess$shown] %in% objective$free
  place("theta", invert_positive(guess$theta[free, free, drop = FALSE]))
  place(c(objective$key, "psi"), invert_positive(guess$dispersion))
  B
}

# Where the working fit is not the model, the curvature in all but the variances is the joint
# likelihood's own, taken afresh until the steps are short. Its sign is ignored.
with_joint_curvature <- function(objective, x, B) {
  at <- !startsWith(objective$kinds, "theta")
  J <- joint_information(objective, x, joint_curvature(objective, x), at)
  scale <- tcrossprod(sqrt(pmax(abs(diag(J)), 1e-8)))
  axes <- eigen((J + t(J)) / 2 / scale, symmetric = TRUE)
  B[at, ] <- B[, at] <- 0
  B[at, at] <- axes$vectors %*% (t(axes$vectors) / pmax(abs(axes$values), 1e-6)) / scale
  B
}

search_tolerance <- function(large) if (large) 2e-3 else 1e-4

fast_search <- function(objective, guess, large) {
  B <- first_covariance(objective, guess)
  renew <- if (!is_quick(objective$model)) function(x, B) with_joint_curvature(objective, x, B)
  quasi_newton(objective, objective$start, B, search_tolerance(large), renew)
}

# Search again with the `loose` SDs at their `default` start, and the rest where they ended.
search_from_above <- function(objective, end, loose, default) {
  x <- replace(end$par, loose, objective$restart(default)[loose])
  objective$obj$env$modes <- unname(end$long[objective$random])
  B <- end$V
  B[loose, ] <- B[, loose] <- 0
  B[cbind(which(loose), which(loose))] <- 0.25
  quietly(quasi_newton(objective, x, B, search_tolerance(large = TRUE)))
}
