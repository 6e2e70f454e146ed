# glmmTMB's own objective function, and its exact second derivatives.

# The marginal likelihood as functions of the `free` entries of TMB's outer parameters.
# Each inner search starts from the last modes found, which is the nearest guess there is.
tmb_objective <- function(pieces, values, held) {
  obj <- TMB::MakeADFun(pieces$data.tmb, values, map = pieces$mapArg, random = pieces$randomArg,
                        silent = TRUE, DLL = "glmmTMB")
  if (TMB::openmp(DLL = "glmmTMB") > 1) check_threads(obj)
  env <- obj$env
  random <- env$random
  outer <- setdiff(seq_along(env$par), random)
  # Where each entry of each named vector lies in TMB's long vector; NA where glmmTMB maps it out.
  index <- Map(function(value, name) {
    at <- which(names(env$par) == name)
    if (is.null(pieces$mapArg[[name]])) at else at[as.integer(pieces$mapArg[[name]])]
  }, values, names(values))
  free <- setdiff(outer, unlist(Map(`[`, index[names(held)], held)))
  long <- env$par
  env$random.start <- quote(modes)
  env$modes <- long[random]
  fields <- if (length(pieces$fields)) with_fields(obj, field_penalty(pieces, index, random))
  marginal <- fields %or% obj
  # A field's range stops at its limits, beyond which the surface is flat unless it leads back.
  ranges <- vapply(pieces$fields, function(one) index[[one$theta_key]][one$theta[2]], 0)
  limits <- if (length(ranges)) range_limits(pieces$elements)
  lower <- ifelse(free %in% ranges, limits[1], -Inf)
  upper <- ifelse(free %in% ranges, limits[2], Inf)
  whole <- function(x) replace(long, free, pmin(pmax(x, lower), upper))
  gradient <- function(x) {
    g <- call_at(function(x) marginal$gr(x)[match(free, outer)], x)
    replace(g, which(x >= upper & g < 0 | x <= lower & g > 0), 0)
  }
  calls <- 0
  call_at <- function(f, x) {
    calls <<- calls + 1
    if (length(random) > 1000) report_stage("evaluation ", calls, " of the likelihood")
    value <- f(whole(x)[outer])
    if (length(random) && all(is.finite(value))) env$modes <- env$last.par[random]
    as.double(value)
  }
  restart <- function(values) {
    env$modes <- unlist(values[names(values) %in% pieces$randomArg], use.names = FALSE)
    for (key in names(index)) long[na.omit(index[[key]])] <- values[[key]][!is.na(index[[key]])]
    unname(long[free])
  }
  list(obj = obj, index = index, free = free, random = random, start = unname(long[free]),
       kinds = names(long)[free], fn = function(x) call_at(marginal$fn, x), restart = restart,
       gr = gradient, fields = fields,
       at = function(x) replace(whole(x), random, env$modes))
}

# Exact second derivatives of the joint likelihood, from TMB's tapes: H for the inner parameters,
# with its factor L, and G between those and the outer ones.
joint_curvature <- function(objective, x) {
  env <- objective$obj$env
  long <- objective$at(x)
  free <- objective$free
  random <- objective$random
  if (!length(random)) return(list())
  fields <- objective$fields
  H <- if (is.null(fields)) env$spHess(long, random = TRUE) else fields$hessian(long)
  # TMB reuses the memory of this matrix.
  H@x <- H@x + 0
  H@factors <- list()
  G <- numeric()
  if (length(free)) {
    env$f(long, order = 0, type = "ADGrad")
    G <- env$f(long, order = 1, type = "ADGrad", keepx = free, keepy = random)
  }
  q <- length(random)
  rely_on(
    all(dim(H) == q, length(G) == q * length(free), dim(G) == c(q, length(free))), "TMB",
    "its tapes give the second derivatives in the random effects and the parameters asked for"
  )
  if (!is.null(fields)) G <- G + fields$cross(long, free)
  list(H = H, L = factorise(H), G = matrix(G, q, length(free)))
}
