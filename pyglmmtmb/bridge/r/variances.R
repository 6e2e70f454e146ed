# Which variances the records can tell apart.
#
# The covariance of a part's records is a sum of components, Z A Z' times a variance or covariance,
# and the residual. These are identified if the components are linearly independent once the fixed
# terms are projected out. Each n by n component C is represented by P' C P for a few random
# columns P, which keeps every linear dependence and, with probability 1, adds none.

# A term's components: the pairs of effects that have a parameter of their own, or else one
# matrix that is typical of the structure. Its correlation differs from term to term.
term_components <- function(block, position) {
  d <- ncol(block$R)
  pairs <- if (block$structure == "us") which(lower.tri(diag(d), TRUE), arr.ind = TRUE) else
    if (block$structure == "diag" || d == 1) cbind(seq_len(d), seq_len(d))
  if (!is.null(pairs) && nrow(pairs) <= 300) return(list(pairs = unname(pairs)))
  correlation <- switch(block$structure, homdiag = 0, field = 0.6, 1 / (1 + sqrt(position)))
  typical <- if (is.matrix(block$argument)) block$argument else toeplitz(correlation^(0:(d - 1)))
  list(pairs = cbind(0, 0), typical = typical)
}

# P' C P for each component of a term, a column each, from `seen` = Z' P.
sketch_term <- function(components, seen, d) {
  effect <- function(i) seen[seq(i, nrow(seen), by = d), , drop = FALSE]
  if (!is.null(components$typical)) {
    mixed <- matrix(components$typical %*% matrix(seen, d), nrow(seen))
    return(cbind(as.vector(crossprod(seen, mixed))))
  }
  apply(components$pairs, 1, function(pair) {
    product <- crossprod(effect(pair[1]), effect(pair[2]))
    as.vector(product + t(product))
  })
}

# The ways in which the residual variance can change, a column each. A 0/1 outcome has no residual
# variance of its own, and can show no other at the level of single records.
residual_shapes <- function(name, parts, response, request) {
  family <- request$family
  n <- length(response$y)
  single <- name == "zi" || all(name == "cond", family$trials, response$size == 1)
  if (single && all(response$weights == 1)) return(matrix(1, n, 1))
  if (name != "cond" || family$name != "gaussian" || request$link != "identity") return(NULL)
  X <- as.matrix(parts$disp$X)
  X * exp(2 * parts$disp$offset + as.vector(X %*% runif(ncol(X), 0, 0.1))) / response$weights
}

without_fixed <- function(X, P) {
  if (!ncol(X)) return(P)
  L <- factorise(crossprod(X))
  for (pass in 1:2) P <- P - as.matrix(X %*% solve_with(L, crossprod(X, P)))
  P
}

# All the components of a part. `table` gives each one's term (0 for the residual) and effect (0
# for a whole structure, NA for a covariance), and whether the fixed terms `absorb` it. ML can tell
# apart terms that differ only within the span of the fixed ones, and so is not `restricted`.
sketch_part <- function(blocks, X, rows, shapes, restricted) {
  components <- Map(term_components, blocks, seq_along(blocks))
  pairs <- field(components, "pairs")
  count <- sum(vapply(pairs, nrow, 0), ncol(shapes))
  P <- matrix(runif(nrow(X) * (ceiling(sqrt(2 * count)) + 2), -1, 1), nrow(X)) * rows
  probes <- list(whole = P, left = without_fixed(scale_rows(X, rows), P))
  Z <- lapply(blocks, block_matrix)
  sketches <- lapply(probes, function(P) {
    terms <- Map(function(Z, block, components) {
      sketch_term(components, as.matrix(crossprod(Z, P)), ncol(block$R))
    }, Z, blocks, components)
    residual <- if (length(shapes)) apply(shapes, 2, function(shape) crossprod(P, shape * P))
    do.call(cbind, c(list(residual), terms))
  })
  size <- lapply(sketches, function(sketch) sqrt(colSums(sketch^2)))
  residual <- rep(0, ncol(shapes) %or% 0)
  both <- do.call(rbind, pairs)
  table <- list(term = c(residual, rep(seq_along(blocks), vapply(pairs, nrow, 0))),
                effect = c(residual, ifelse(both[, 1] == both[, 2], both[, 1], NA)),
                absorbed = size$left <= 1e-11 * size$whole)
  used <- if (restricted) "left" else "whole"
  c(table, list(sketch = sweep(sketches[[used]], 2, pmax(size[[used]], 1e-300), "/")))
}

# The components `wanted` as combinations of the components `others`; NULL if one is not.
combination <- function(found, wanted, others) {
  if (!any(others)) return(NULL)
  basis <- qr(found$sketch[, others, drop = FALSE], tol = 1e-9)
  target <- found$sketch[, wanted, drop = FALSE]
  if (max(abs(qr.resid(basis, target))) > 1e-9) return(NULL)
  weights <- matrix(0, length(others), ncol(target))
  weights[others, ] <- qr.coef(basis, target)
  replace(weights, is.na(weights) | abs(weights) < 1e-6, 0)
}

term_name <- function(block) {
  if (block$structure == "field") return(block$label)
  paste0(if (block$structure != "us") block$structure, "(", block$label, ")")
}

# What the components with these weights belong to, as the i-th term would name it.
rivals <- function(found, weights, blocks, i) {
  terms <- unique(found$term[rowSums(weights != 0) > 0])
  names <- c("the residual", vapply(blocks, term_name, ""))
  listing(replace(names, i + 1, "its own other variances")[terms + 1])
}

# Which effects of the i-th term to hold at zero, and which `rival` they cannot be told from.
# `live` marks the components still in the model. Effects are held only if no fit is lost by it.
judge_term <- function(found, blocks, i, live, restricted) {
  block <- blocks[[i]]
  mine <- found$term == i
  all_effects <- seq_len(ncol(block$R))
  if (all(found$absorbed[mine])) return(list(held = all_effects, rival = "the fixed terms"))
  weights <- combination(found, mine & live, !mine & live)
  variances <- !is.na(found$effect)
  if (!is.null(weights) && all(weights[variances & found$term > 0, variances[mine & live]] >= 0)) {
    return(list(held = all_effects, rival = rivals(found, weights, blocks, i)))
  }
  absorbed <- found$effect[mine & found$absorbed & variances]
  if (!length(absorbed)) return(NULL)
  list(held = if (restricted || block$structure == "diag") absorbed, effects = absorbed,
       rival = "the fixed terms")
}

note_variance <- function(block, verdict, title) {
  held <- length(verdict$held) > 0
  some <- length(verdict$effects) > 0
  note("unidentified", "In the ", title, " part, the records cannot tell ",
       if (some) paste(listing(block$names[verdict$effects]), "in "), term_name(block), " from ",
       verdict$rival,
       if (held) ". That variance is held at zero, which gives the model without it. " else
         ", so its variances, and errors that depend on them, are not to be trusted. ",
       if (held) "Remove it from the formula." else "Simplify that term.")
}

# After holding, a term may still have a component that the others make up between them.
note_overlaps <- function(found, blocks, live, title) {
  kept <- which(live)
  basis <- qr(found$sketch[, kept, drop = FALSE], tol = 1e-9)
  repeated <- kept[basis$pivot[-seq_len(basis$rank)]]
  for (at in repeated[!duplicated(found$term[repeated]) & found$term[repeated] > 0]) {
    i <- found$term[at]
    weights <- combination(found, at, live & seq_along(live) < at)
    if (is.null(weights)) next
    note_variance(blocks[[i]], list(rival = rivals(found, weights, blocks, i)), title)
  }
}

# `blocks` are the terms of one part. With `hold = FALSE` they are only warned of.
identify_part <- function(blocks, part, shapes, restricted, hold, title) {
  found <- sketch_part(blocks, part$X, part$informative, shapes, restricted)
  live <- !found$absorbed
  for (i in rev(seq_along(blocks))) {
    verdict <- judge_term(found, blocks, i, live, restricted)
    if (is.null(verdict)) next
    if (length(verdict$held) == ncol(blocks[[i]]$R)) live[found$term == i] <- FALSE
    if (!hold) verdict$held <- NULL
    blocks[[i]]$held <- verdict$held
    note_variance(blocks[[i]], verdict, title)
  }
  note_overlaps(found, blocks, live, title)
  blocks
}

# Whether `given`, the user's fix= or start=, has a value for one of the term's parameters.
is_given <- function(block, given, request) {
  key <- paste0("theta", suffixes[[block$part]])
  labels <- theta_labels(block, choose(min(ncol(block$R), 50) + 1, 2) + 2)
  named <- given_values(given[c("names", "values")], key, labels, request$dictionary)
  !is.null(given$vectors[[key]]) || any(!is.na(named))
}

# Give each random term `held`, those of its effects whose variance is held at zero.
identify_variances <- function(blocks, parts, response, request) {
  # A prior settles a variance that the records leave open.
  if (any(startsWith(as.character(request$priors$class), "ranef"))) return(blocks)
  set.seed(1)
  for (name in names(parts)) {
    mine <- which(vapply(blocks, function(block) {
      all(block$part == name, block$term > 0, block$structure != "equalto") &&
        !is_given(block, request$fix, request)
    }, NA))
    if (!length(mine)) next
    part <- parts[[name]]
    saturated <- sum(effect_counts(blocks[mine])) + ncol(part$X) >= sum(part$informative)
    started <- !request$lenient && any(vapply(blocks[mine], is_given, NA, request$start, request))
    blocks[mine] <- identify_part(
      blocks[mine], part, if (saturated) residual_shapes(name, parts, response, request),
      request$reml && name == "cond", !started, part_title(name, request)
    )
  }
  blocks
}

free_effects <- function(block) setdiff(seq_along(block$names), block$held)

# The terms as an engine sees them, without what is held.
without_held <- function(blocks) {
  lapply(Filter(function(block) length(free_effects(block)) > 0, blocks), function(block) {
    if (!length(block$held)) return(block)
    free <- free_effects(block)
    replace(block, c("R", "names"), list(block$R[, free, drop = FALSE], block$names[free]))
  })
}

# One term of an engine's answer, with zeros for its held effects.
widen_term <- function(block, fitted) {
  d <- ncol(block$R)
  free <- free_effects(block)
  cells <- as.vector(outer(free, d * (free - 1), "+"))
  jacobian <- matrix(0, d * d, length(fitted$params))
  jacobian[cells, ] <- fitted$jacobian
  list(sigma = replace(matrix(0, d, d), cells, as.double(fitted$sigma)), jacobian = jacobian,
       params = fitted$params)
}

# The parameter that stands for a term held whole.
zero_variance <- function(block) {
  parameters(paste0("var_", block$names[1], "|", block$group), "theta", 0, "boundary")
}

# Put what was held back into an engine's answer, so that the fit has every term of its formula.
with_held <- function(fit, blocks) {
  if (!length(unlist(field(blocks, "held")))) return(fit)
  gone <- !lengths(lapply(blocks, free_effects))
  fitted <- vector("list", length(blocks))
  fitted[!gone] <- fit$blocks
  fitted[gone] <- lapply(length(fit$extra$label) + seq_len(sum(gone)), function(at) {
    list(jacobian = numeric(), params = at)
  })
  held <- unlist(lapply(blocks, function(block) {
    rep(seq_along(block$names) %in% block$held, length(block$levels))
  }))
  # A held effect is zero times a standard normal that nothing informs.
  place <- unit_columns(length(held), order(held))
  grown <- function(x, more) place %*% block_diagonal(x, zeros(sum(held), more))
  replace(fit, c("blocks", "extra", "V", "b", "H", "G", "direct", "loadings"), list(
    Map(widen_term, blocks, fitted),
    join_parameters(c(list(fit$extra), lapply(blocks[gone], fit$zero_variance))),
    as.matrix(block_diagonal(fit$V, zeros(sum(gone), sum(gone)))),
    as.vector(place %*% c(fit[["b"]], numeric(sum(held)))),
    place %*% tcrossprod(block_diagonal(fit$H, unit_columns(sum(held))), place),
    grown(fit$G, sum(gone)), grown(fit$direct, sum(gone)),
    tcrossprod(grown(fit$loadings, sum(held)), place)
  ))
}
