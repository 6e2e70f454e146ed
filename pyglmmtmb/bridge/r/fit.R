# Fit a model on one engine. The engine named x is the function fit_x(model), kept in engines/x/.
#
# It receives a `model` of the n records that are in the likelihood:
#   y, size, weights  the response (a proportion, if there are trials), the trials, the weights
#   parts             cond, and zi and disp where the model has them. Each has
#                       X, offset       a sparse full-rank design, written[, kept] %*% transform
#                       kept, transform
#                       labels, fixed, start   for each written column; NA where none is given.
#                                       Fixed coefficients are in the offset already
#   blocks            the random terms, less any variance that is held at zero. Each has
#                       R, names        the n by d sparse design of its effects, and their names
#                       codes, levels   each record's group, and the groups that occur
#                       part, label, group, structure, one_sd, by_distance, even_steps,
#                       argument, places
#                     random_matrix(blocks, n) is Z
#   family, link, link_power, power, reml, pql, control, priors, mesh   as in the request
#   start, fix, dictionary   values for the other parameters, for given_values()
#   lenient           whether `start` is only borrowed from a neighbouring fit
#   related           whether there is such a fit, so that more like it may follow
#   memory            the bytes that are free, for check_memory()
#   whole             the same model on every record, for as_written()
#
# It returns a list, in which the k parameters are c(coef, extra), and there are q random effects:
#   coef              by part, the coefficients of X. Those of disp are on glmmTMB's scale
#   V                 the k by k covariance of the parameters
#   loglik            NaN if there is none
#   checks            from convergence()
#   route             a few words on how the estimates were found
# and, where they apply:
#   status            by part, "free", "fixed" or "boundary" for each coefficient
#   extra             the other parameters, from parameters(), with those of the variances first
#   blocks            for each random term its d by d covariance `sigma`, and the `jacobian` of
#                     as.vector(sigma) in the extras numbered `params`
#   u                 the modes, in the order of Z's columns
#   H, G              blocks of the joint precision: q by q for u, q by k for u and the parameters
#   loadings, direct  if the effects are b = loadings %*% u, that sparse matrix, and the q by k
#                     derivative of b in the parameters with u held
#   b                 the effects, if they are not loadings %*% u
#   whole             from an engine that builds smooths, the whole model with their columns. A
#                     part's `fitted` has the predictors of the n records, without the offset
#   conditional, df   TRUE if loglik is given the random effects, and its degrees of freedom
#   zero_variance     a function in place of the one of that name, if variances are on another scale
#
# It stops with fail(), and remarks with note().

task_fit <- function(request) {
  need("Matrix")
  need("TMB")
  need_features(request$needs)
  model <- build_model(request)
  engine <- get(paste0("fit_", request$engine))
  fit <- tryCatch(engine(model), error = function(e) blame_separation(e, model))
  whole <- fit[["whole"]] %or% model$whole
  assemble(whole, with_held(with_defaults(fit), whole$blocks))
}

# What an engine may leave out. Of two entries with one name, R reads the first.
with_defaults <- function(fit) {
  q <- length(fit$u)
  none <- zeros(q, nrow(fit$V))
  fit <- c(fit, list(extra = parameters(), blocks = list(), u = numeric(), H = zeros(0, 0),
                     G = none, direct = none, loadings = unit_columns(q),
                     zero_variance = zero_variance))
  c(fit, list(b = as.vector(fit$loadings %*% fit$u)))
}

# `kind` is "theta" for a parameter of a random term, and "psi" for one of the family.
parameters <- function(label = character(), kind = "", estimate = NULL, status = "free") {
  k <- length(label)
  list(label = label, kind = rep_len(kind, k), estimate = as.double(estimate),
       status = rep_len(status, k))
}

join_parameters <- function(tables) Reduce(function(a, b) Map(c, a, b), tables, parameters())

# `step` is the Newton step that is left, in standard errors. `positive` is said of the Hessian.
convergence <- function(ok, message, step, positive) {
  list(optimiser = ok, message = as.character(message), step = step, hessian = positive)
}
