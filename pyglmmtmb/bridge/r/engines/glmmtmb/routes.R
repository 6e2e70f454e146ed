# The routes to the optimum of glmmTMB's objective, and the choice among their ends.

is_tunable <- function(model) !is_steered(model$control) && !isFALSE(model$control$fast)

is_informable <- function(model) is_tunable(model) && model$family$name %in% quick_families

# Other models may have several maxima, chiefly on few records, where R's own route is quick enough.
starts_informed <- function(model) {
  is_quick(model) || is_tunable(model) && length(model$y) > many_records &&
    !is.na(working_family(model)) && !"rr" %in% field(model$blocks, "structure")
}

is_quick <- function(model) {
  is_informable(model) && is.null(model$parts$zi) && is.null(model$priors) &&
    all(field(model$blocks, "part") == "cond",
        field(model$blocks, "structure") %in% c("us", "diag", "homdiag", "field"))
}

# The parts to lift out of the tapes. On few records TMB's own objective is quick enough.
lifted_parts <- function(model) {
  gains <- has_fields(model) || is_tunable(model) && length(model$y) > many_records
  if (gains) as.character(linear_parts(model)) else character()
}

# The better of two ends. A converged one yields only to a clearly higher likelihood, and
# a likelihood that is rounding error counts for nothing.
better_end <- function(best, other) {
  if (is.null(best) || is.null(other)) return(best %or% other)
  if (best$rough != other$rough) return(if (best$rough) other else best)
  margin <- if (best$converged) 1e-4 else if (other$converged) -5e-4 else 0
  if (isTRUE(best$value - other$value > margin)) other else best
}

# An SD that has fallen to nothing may be the optimum, or a plateau that another start avoids.
has_vanished <- function(objective, end, default) {
  any(end$flat) || any((end$par - objective$restart(default))[objective$kinds == "theta"] < -7)
}

# Which parameters ended on a boundary of any kind: they are held, or the records hardly bound a
# variance, a correlation, a family parameter or some record's linear predictor.
on_boundary <- function(objective, end, pieces) {
  model <- objective$model
  if (!isTRUE(end$converged) || is_pinned(model)) return(!logical(length(objective$free)))
  loose <- Filter(function(name) {
    at <- objective$kinds == pieces$key[[name]]
    any(at) && is_loose(model$parts[[name]]$X, end$V[at, at, drop = FALSE],
                        if (name == "cond") predictor_unit(model) else 1)
  }, names(model$parts))
  end$flat | objective$kinds %in% pieces$key[loose] |
    !objective$kinds %in% pieces$key & diag(end$V) > loose_error^2
}

# Which parameters are the only one of their random term.
is_lone_sd <- function(objective, pieces) {
  objective$free %in% unlist(Map(function(sizes, part) {
    objective$index[[paste0("theta", suffixes[[part]])]][cumsum(sizes)[sizes == 1]]
  }, pieces$sizes, names(pieces$sizes)))
}

# Where a plain glmmTMB() call ends, as values for `model`: from glmmTMB's own start, on the
# columns as written, with nlminb's settings and TMB's inner start as glmmTMB leaves them.
plain_end <- function(model, pieces) {
  drops <- eval(formals(glmmTMB::glmmTMBControl)$rank_check)[1] == "adjust"
  written <- as_written(model, drop_aliased = drops)
  own <- tmb_problem(written)
  # R's design is dense, which rounds otherwise. On a ridge that is enough to end elsewhere.
  if (prod(dim(own$data.tmb$XS)) < 1e7) own$data.tmb$X <- as.matrix(own$data.tmb$XS)
  plain <- tmb_objective(own, with_given(own$parameters, written, own), own$held)
  on.exit(TMB::FreeADFun(plain$obj))
  env <- plain$obj$env
  env$random.start <- quote(last.par.best[random])
  unit <- ifelse(plain$kinds == own$key[["disp"]] & logs_variance(model), 0.5, 1)
  standard_search(plain, plain$start, list(optCtrl = list(iter.max = 300, eval.max = 400)), unit)
  values <- plain$values(env$last.par.best)
  for (name in names(model$parts)) {
    key <- pieces$key[[name]]
    coef <- values[[key]][seq_len(ncol(written$parts[[name]]$X))]
    coef <- same_predictor(model, written, name, coef)
    values[[key]] <- replace(pieces$parameters[[key]], seq_along(coef), coef)
    seen <- Map(function(ours, theirs) rep(theirs$levels %in% ours$levels, each = ncol(ours$R)),
                blocks_of(model$blocks, name), blocks_of(written$blocks, name))
    effects <- paste0("b", suffixes[[name]])
    if (length(seen)) values[[effects]] <- values[[effects]][unlist(seen)]
  }
  values
}

# Go on from where plain R ends, if that may lead above the `best` end so far.
plain_search <- function(objective, pieces, best) {
  if (2 * tape_bytes(objective$model) > objective$model$memory) {
    return(note("info", "There was too little memory to try plain R's own route as well."))
  }
  x <- objective$restart(plain_end(objective$model, pieces))
  limit <- precision_limit(objective, x)
  if (any(limit$par != x)) return(search_holding(objective, limit$par, limit$held))
  if (!isTRUE(best$converged) || isTRUE(objective$fn(x) < best$value - 1e-4)) {
    standard_search(objective, x, list())
  }
}

# On a boundary there may be another maximum: the `route` that seeks it, and what that `found`.
rival_search <- function(objective, pieces, best, large) {
  # No plain call can fit a field.
  if (any(is_steered(objective$model$control), has_fields(objective$model))) return(NULL)
  loose <- on_boundary(objective, best, pieces)
  if (!any(loose)) return(NULL)
  # Where many records leave only lone SDs loose, R differs by its higher start for those.
  # A start that was given or borrowed may itself lie on the plateau.
  if (all(large, identical(best$route, "fast"), is_lone_sd(objective, pieces)[loose])) {
    found <- search_from_above(objective, best, loose, pieces$unaided)
    if (!is.null(found)) {
      return(if (isTRUE(objective$fn(found$par) < best$value - 1e-4)) {
        list(route = "fast", found = found)
      })
    }
  }
  list(route = "plain R", found = unless_failing(plain_search(objective, pieces, best)))
}

# Take the routes in turn until one ends well. Returns the best end, as `finish` gives it.
best_end <- function(objective, pieces, start) {
  model <- objective$model
  control <- model$control
  large <- any(length(model$y) > many_records, has_fields(model))
  default <- pieces$parameters
  from <- function(values) standard_search(objective, objective$restart(values), control)
  best <- failure <- NULL
  # `search` is evaluated here, so that a route that fails leaves the others to be tried.
  take <- function(route, search) {
    end <- tryCatch(suppressWarnings(if (!is.null(search)) {
      c(finish(objective, search, large, !is_limited(control)), route = route)
    }), error = function(e) {
      if (any(is_breach(e), grepl("alloc|memory", conditionMessage(e)))) stop(e)
      failure <<- failure %or% e
      NULL
    })
    best <<- better_end(best, end)
  }
  settled <- function(doubtful) {
    isTRUE(best$converged) && !(doubtful && has_vanished(objective, best, default))
  }
  if (!is.null(start)) take("fast", fast_search(objective, start$guess, large))
  # Random slopes may stall on a plateau. Fields do not, and a large fit's smooths get a rival.
  several <- vapply(model$blocks, function(block) {
    all(length(block$names) > 1, !is_field(block), !large | block$term != 0)
  }, NA)
  if (!settled(any(several))) {
    take("default", from(default))
    if (is_informable(model) && !settled(all(is.null(start), !has_fields(model)))) {
      take("informed", from((start %or% informed_start(model, pieces))$values))
    }
  }
  rival <- rival_search(objective, pieces, best, large)
  take(rival$route, rival$found)
  best %or% stop(failure)
}
