# TMB's Laplace approximation, put together again around a lifted likelihood (joint.R) and the
# fields' penalty (penalty.R). Every derivative of glmmTMB's density comes from its tapes, and the
# inner search is TMB's.

# The lower triangle of B S B', for a symmetric S, is linear in that of S. Returns each term's place
# in it, its weight `x`, and the entry of S that it comes `from`.
congruence_terms <- function(B, S) {
  row <- S@i + 1L
  column <- entry_columns(S) + 1L
  counts <- diff(B@p)
  from <- rep.int(seq_along(row), counts[column])
  right <- sequence(counts[column], B@p[column] + 1L)
  first <- ifelse((row == column)[from], right, B@p[row][from] + 1L)
  times <- B@p[row + 1L][from] - first + 1L
  left <- sequence(times, first)
  right <- rep.int(right, times)
  from <- rep.int(from, times)
  list(key = lower_key(B@i[left], B@i[right], nrow(B)), from = from,
       x = B@x[left] * B@x[right] * (1 + (B@i[left] == B@i[right] & left != right)))
}

# The `pattern` of the Hessian in the inner parameters. Its entries are `taped` times those of TMB's
# Hessian, plus `added` times the weights of the matrices M.
hessian_maps <- function(joint, M) {
  env <- joint$obj$env
  q <- length(joint$random)
  S <- env$spHess(joint$spread(joint$long), random = TRUE)
  taped <- congruence_terms(t(joint$inner), S)
  added <- lapply(M, function(M) lower_entries(Matrix::tril(M)))
  added <- list(key = unlist(field(added, "key")), x = as.double(unlist(field(added, "x"))),
                from = rep(seq_along(M), lengths(field(added, "x"))))
  keys <- sort(unique(c(taped$key, added$key)))
  map <- function(terms, count) {
    Matrix::sparseMatrix(match(terms$key, keys), terms$from, x = terms$x,
                         dims = c(length(keys), count))
  }
  lower <- columnwise(keys, keys %% q, c(0, cumsum(tabulate(keys %/% q + 1, q))), q)
  list(pattern = Matrix::forceSymmetric(lower, "L"), taped = map(taped, length(S@x)),
       added = map(added, length(M)), halved = ifelse(keys %% q == keys %/% q, 0.5, 1),
       diagonal = replace(integer(nrow(S)), S@i[S@i == entry_columns(S)] + 1L,
                          which(S@i == entry_columns(S))))
}

# The gradient of a weighted sum of the entries of TMB's Hessian, at a point of its tapes.
hessian_gradient <- function(env, at, weights) {
  evaluate <- get0("EvalADFunObject", asNamespace("TMB"))
  tape <- environment(env$spHess)$ADHess
  rely_on(is.function(evaluate) && !is.null(tape), "TMB", "it can differentiate its Hessian's tape")
  as.vector(evaluate(tape, at, order = 1, rangeweight = weights))
}

# `f`, not run again for its last argument. TMB's inner search asks for each value several times.
remembering <- function(f) {
  last <- NULL
  function(x) {
    if (!identical(x, last$x)) last <<- list(x = x, value = f(x))
    last$value
  }
}

# A function of the outer parameters that gives the `long` vector at the modes, and the factor `L`
# of the `hessian` there; NULL if there are none. The search starts at the `modes` in TMB's object.
mode_finder <- function(joint, penalty, hessian) {
  env <- joint$obj$env
  random <- joint$random
  inner <- joint$A[, random, drop = FALSE]
  search <- new.env()
  last <- NULL
  function(x) {
    if (identical(x, last$x)) return(last)
    last <<- NULL
    start <- replace(replace(joint$long, -random, x), random, 0)
    base <- joint$spread(start)
    whole <- function(u) replace(start, random, u)
    taped <- remembering(function(u) base + as.vector(inner %*% u))
    tail <- function(u, order) as.vector(env$f(taped(u), order = order, set_tail = env$random[1]))
    found <- if (identical(env$inner.control$grad.tol, Inf)) list(par = env$modes, value = 0) else
      quietly(do.call(TMB::newton, c(env$inner.control, list(
        par = env$modes, env = search, he = function(u) hessian(whole(u), taped(u)),
        fn = remembering(function(u) tail(u, 0) + penalty$value(whole(u))),
        gr = remembering(function(u) {
          as.vector(crossprod(inner, tail(u, 1))) + penalty$gradient(whole(u))
        })
      ))))
    if (!isTRUE(is.finite(found$value))) return(NULL)
    # A search that took a step leaves the factor at its end.
    L <- search$L.created.by.newton
    if (is.null(found$hessian)) {
      L <- tryCatch(Matrix::update(L, hessian(whole(found$par), taped(found$par))),
                    warning = function(w) NULL, error = function(e) NULL)
    }
    if (!is.null(L)) last <<- list(x = x, long = whole(found$par), at = taped(found$par), L = L)
  }
}

# `fn` and `gr` of the outer parameters as TMB would give them, the joint `hessian`, and the
# `variances` of a lifted part's predictors given the factor of that.
assembled_laplace <- function(joint, penalty) {
  env <- joint$obj$env
  random <- joint$random
  maps <- hessian_maps(joint, penalty$M)
  hessian <- function(long, at = joint$spread(long)) {
    H <- maps$pattern
    H@x <- as.vector(maps$taped %*% env$spHess(at, random = TRUE)@x)
    if (length(penalty$M)) H@x <- H@x + as.vector(maps$added %*% penalty$weights(long))
    H
  }
  at_modes <- mode_finder(joint, penalty, hessian)
  fn <- function(x) {
    here <- at_modes(x)
    if (is.null(here)) return(NaN)
    as.double(env$f(here$at) + Matrix::determinant(here$L, sqrt = TRUE)$modulus) +
      penalty$value(here$long) - length(random) / 2 * log(2 * pi)
  }
  # Half the log determinant has these derivatives in the Hessian's entries.
  memo <- new.env()
  leverage <- function(L) inverse_on(L, maps$pattern, memo)@x * maps$halved
  gr <- function(x) {
    here <- at_modes(x)
    if (is.null(here)) return(NaN * x)
    weights <- leverage(here$L)
    g <- as.vector(env$f(here$at, order = 1)) +
      hessian_gradient(env, here$at, as.vector(crossprod(maps$taped, weights)))
    g <- as.vector(crossprod(joint$A, g))
    # The log determinant also moves with the modes, which follow the parameters.
    w <- as.vector(solve_with(here$L, g[random] + penalty$gradient(here$long)))
    moved <- env$f(here$at, order = 1, type = "ADGrad",
                   rangeweight = joint$spread(replace(0 * g, random, w)))
    own <- penalty$slopes(here$long, 2 * as.vector(crossprod(maps$added, weights)), w)
    (g - as.vector(crossprod(joint$A, as.vector(moved))) + own)[-random]
  }
  variances <- function(L, part) {
    own <- maps$diagonal[match(joint$records[[part]], env$random)]
    c(0, 2 * as.vector(crossprod(maps$taped, leverage(L))))[own + 1L]
  }
  list(fn = fn, gr = gr, hessian = hessian, variances = variances,
       modes = function(x) at_modes(x)$long[random])
}
