# The search for the theta of a linear mixed model. `problem` is from lmer_problem().

lme4_optimise <- function(objective, theta, lower, control, optimizer) {
  options <- as.list(control$optCtrl)
  limit <- if (optimizer == "nloptwrap") "maxeval" else "maxfun"
  if (!is.null(control$max_iter)) options[[limit]] <- control$max_iter
  if (optimizer == "nloptwrap") {
    options <- utils::modifyList(list(xtol_abs = 1e-8, ftol_abs = 1e-8, xtol_rel = 1e-5), options)
    found <- lme4::nloptwrap(theta, objective, lower, rep(Inf, length(theta)), options)
    return(list(theta = found$par, ok = found$conv %in% c(0, -4), message = found$message))
  }
  found <- if (optimizer == "bobyqa") minqa::bobyqa(theta, objective, lower, control = options) else
    lme4::Nelder_Mead(objective, theta, lower, control = options)
  list(theta = found$par, ok = (found$ierr %or% found$convergence) == 0,
       message = found$msg %or% found$message)
}

# Each optimiser goes on from where the last ended, until a Newton step confirms the optimum.
# Without `errors` the first one's answer is taken unexamined.
lmer_search <- function(problem, control, theta = NULL, errors = TRUE) {
  f <- problem$objective
  lower <- problem$lower
  free <- !is_limited(control)
  end <- list(theta = theta %or% as.double(lower == 0))
  for (optimizer in control$optimizer %or% c("nloptwrap", "bobyqa"[free])) {
    end <- lme4_optimise(f, end$theta, lower, control, optimizer)
    if (!errors) break
    theta <- end$theta
    end$local <- lmer_curvature(problem, theta)
    # A bound can trap the search: where the surface falls away from it, start again inside.
    inside <- ifelse(theta - lower < 1e-4, 0.02, theta)
    if (any(free & inside != theta) && f(inside) < f(theta) - 1e-7) {
      end$theta <- inside
      end$local$step <- Inf
    } else if (all(end$ok, end$local$positive, end$local$step < 0.01)) {
      polished <- pmax(theta + utils::head(end$local$move, -1), lower)
      if (f(polished) <= f(theta)) end$theta <- polished
      break
    }
  }
  end
}

# Where a plain lmer() call ends, which searches on the columns and weights as written.
# Random intercepts alone start from the variances of their groups' means, as in mkLmerDevfun.
plain_lmer_end <- function(model, problem) {
  theta <- as.double(problem$lower == 0)
  if (all(field(model$blocks, "names") == "(Intercept)")) {
    sorted <- model$blocks[as.integer(sub("g", "", problem$groups))]
    between <- vapply(sorted, function(block) var(ave(model$y, block$codes)), 0)
    within <- var(model$y) - sum(between)
    if (within > 0) theta <- sqrt(between / within)
  }
  ours <- function(theta) problem$layout$from_written(theta) * sqrt(problem$unit)
  objective <- function(theta) problem$objective(ours(theta))
  ours(lme4::nloptwrap(theta, objective, problem$lower, rep(Inf, length(theta)))$par)
}

# On a boundary, go on from plain R's end if that is the better one.
best_lmer_end <- function(model, problem) {
  end <- lmer_search(problem, model$control)
  if (is_steered(model$control) || !lme4_on_boundary(end, problem$lower)) return(end)
  plain <- quietly(plain_lmer_end(model, problem))
  better <- !is.null(plain) && problem$objective(plain) < problem$objective(end$theta) - 1e-5
  if (better) lmer_search(problem, model$control, plain) else end
}
