# glmmTMB's own objective function, and its exact second derivatives.

# The marginal likelihood as TMB gives it, or put together again where TMB does not have all of it.
tmb_marginal <- function(joint, pieces) {
  env <- joint$obj$env
  env$random.start <- quote(modes)
  env$modes <- joint$long[joint$random]
  penalty <- if (length(pieces$fields)) field_penalty(pieces, joint$index, joint$random) else
    no_penalty
  if (length(penalty$M) || length(joint$records)) {
    if (!length(joint$random)) return(list(fn = joint$value, gr = joint$gradient))
    return(c(assembled_laplace(joint, penalty), list(penalty = penalty)))
  }
  list(fn = joint$obj$fn, gr = joint$obj$gr, modes = function(x) env$last.par[joint$random],
       hessian = function(long) env$spHess(long, random = TRUE), penalty = penalty)
}

# The marginal likelihood as functions of the `free` entries of TMB's outer parameters.
# Each inner search starts from the last modes found, which is the nearest guess there is.
tmb_objective <- function(pieces, values, held, lifted = character()) {
  joint <- tmb_joint(pieces, values, lifted)
  marginal <- tmb_marginal(joint, pieces)
  env <- joint$obj$env
  long <- joint$long
  index <- joint$index
  random <- joint$random
  outer <- setdiff(seq_along(long), random)
  free <- setdiff(outer, unlist(Map(`[`, index[names(held)], held)))
  # A parameter stops at its limits, beyond which the surface is flat unless it leads back.
  limits <- long_limits(pieces, index, length(long))[, free, drop = FALSE]
  whole <- function(x) replace(long, free, pmin(pmax(x, limits[1, ]), limits[2, ]))
  gradient <- function(x) {
    g <- call_at(function(x) marginal$gr(x)[match(free, outer)], x)
    replace(g, which(x >= limits[2, ] & g < 0 | x <= limits[1, ] & g > 0), 0)
  }
  calls <- 0
  call_at <- function(f, x) {
    calls <<- calls + 1
    if (length(random) > 1000) report_stage("evaluation ", calls, " of the likelihood")
    x <- whole(x)[outer]
    value <- f(x)
    if (length(random) && all(is.finite(value))) env$modes <- marginal$modes(x)
    as.double(value)
  }
  restart <- function(values) {
    long <- with_values(long, index, values)
    env$modes <- unname(long[random])
    unname(long[free])
  }
  named <- function(long) {
    Map(function(value, at) filled(unname(long[at]), value), values, index)
  }
  list(obj = joint$obj, index = index, free = free, random = random, start = unname(long[free]),
       kinds = names(long)[free], fn = function(x) call_at(marginal$fn, x), restart = restart,
       gr = gradient, joint = joint, marginal = marginal, values = named,
       at = function(x) replace(whole(x), random, env$modes))
}

# Exact second derivatives of the joint likelihood, from TMB's tapes: H for the inner parameters,
# with its factor L, and G between those and the outer ones.
joint_curvature <- function(objective, x) {
  if (!length(objective$random)) return(list())
  long <- objective$at(x)
  H <- objective$marginal$hessian(long)
  # TMB reuses the memory of this matrix.
  H@x <- H@x + 0
  H@factors <- list()
  G <- joint_cross(objective$joint, long, objective$free) +
    objective$marginal$penalty$cross(long, objective$free)
  list(H = H, L = factorise(H), G = G)
}
