# Separation: records whose likelihood keeps rising as their linear predictor runs to infinity.
#
# A record's `side` is -1 or 1 if it gains by running that way, as a zero catch does downwards,
# and 0 if it does not. The records are separated if some direction d in the coefficients has
# side * x'd >= 0 in every record, x'd = 0 wherever side is 0, and x'd != 0 somewhere.

# The predictor of a separated record that must stay in the likelihood: a chance of 1e-13.
far <- 30

# Which records are separated, by any combination of the columns of X.
separated_records <- function(X, side) {
  n <- nrow(X)
  if (n > 2e4 && mean(side != 0) > 0.5) {
    # What a sample of the records cannot separate, all of them cannot. This leaves little to do.
    sample <- unique(round(seq(1, n, length.out = 1e4)))
    side[sample] <- side[sample] * separated_records(X[sample, , drop = FALSE], side[sample])
  }
  repeat {
    free <- which(side != 0)
    if (!length(free) || !ncol(X)) return(logical(n))
    directions <- full_rank(X[side == 0, , drop = FALSE])$null
    if (!ncol(directions)) return(logical(n))
    moves <- scale_rows(null_coordinates(X[free, , drop = FALSE], directions), side[free])
    movable <- Matrix::rowSums(abs(moves)) > 0
    side[free[!movable]] <- 0
    if (!any(movable)) return(logical(n))
    running <- running_rows(moves[movable, , drop = FALSE])
    if (all(running)) return(side != 0)
    side[free[movable][!running]] <- 0
  }
}

# Newton's method for the logistic regression of all successes on A. A step that raises no
# predictor by 1 proves that nothing is separated (Stiemke's lemma), and predictors that are all
# positive prove that everything is. Rounding can fake the first, so the rows that have run far
# are always returned, as candidates.
running_rows <- function(A) {
  basis <- full_rank(A)
  A <- A[, basis$kept, drop = FALSE] %*% basis$transform
  loss <- function(eta) -sum(plogis(eta, log.p = TRUE))
  eta <- numeric(nrow(A))
  for (iteration in 1:100) {
    miss <- plogis(-eta)
    H <- as.matrix(crossprod(scale_rows(A, sqrt(miss * (1 - miss)))))
    V <- invert_positive(H + diag(1e-15 * diag(H) + 1e-30, nrow(H)), 0)
    if (is.null(V)) break
    step <- as.vector(A %*% (V %*% as.vector(crossprod(A, miss))))
    if (max(step) < 0.5 || sum(miss * step) < 1e-7) break
    while (loss(eta + step) > loss(eta)) step <- step / 2
    eta <- eta + step
    if (all(eta > 1e-6)) return(rep(TRUE, nrow(A)))
  }
  eta > 8
}

# The fewest terms that separate the same records.
separating_terms <- function(X, terms, side, records) {
  needed <- unique(terms)
  for (term in setdiff(needed, "(Intercept)")) {
    others <- setdiff(needed, term)
    if (identical(separated_records(X[, terms %in% others, drop = FALSE], side), records)) {
      needed <- others
    }
  }
  if (length(needed) > 1) setdiff(needed, "(Intercept)") else needed
}

# The coefficients that can run away: those that the user has neither fixed nor given a prior.
unbounded_columns <- function(part, name, request) {
  class <- if (name == "cond") "fixef" else paste0("fixef_", name)
  named <- as.character(request$priors$coef[request$priors$class == class])
  prior <- given_values(list(names = named, values = seq_along(named)), "", part$names,
                        request$dictionary)
  is.na(part$fixed) & is.na(prior) & !("" %in% named & part$names != "(Intercept)")
}

# A cell can go to its limit alone only if the columns X can move it alone. They cannot if a
# coefficient is held, or the user has given contrasts with too few columns.
can_separate <- function(found, X, frame) {
  cells <- vapply(found, function(cells) {
    sqrt(match(cell_keys(frame, cells$variables), cells$cells, 0))
  }, numeric(nrow(X)))
  all(full_rank(cbind(X, sparse(cells)))$kept <= ncol(X))
}

# `words` has the response's `label`, and what it is on the `low` side and on the `high` one.
note_cells <- function(found, words) {
  for (cells in found) {
    value <- if (cells$sign < 0) words$low else words$high
    # An index and pg.check themselves find the cells of plain columns with only zeros, or none.
    plain <- all(make.names(cells$variables) == cells$variables) && !length(cells$yields)
    kind <- if (!plain || value == "1") "unidentified" else if (value == "zero") "data" else "info"
    note(kind, "Every ", words$label, " is ", value, " in ", listing(cells$labels),
         if (length(cells$yields)) ", outside ",
         listing(unlist(field(found[cells$yields], "labels"))),
         ". The estimate there is at its limit and has no standard error.",
         if (kind != "info") " Pool it with a neighbouring level, or leave it out.")
  }
}

note_separation <- function(terms, sides, pinned, words) {
  values <- c(words$low, words$high)[c(-1, 1) %in% sides]
  note("unidentified", "The ", words$title, " part has no finite estimate for ", listing(terms),
       ", which separates ", counted(length(sides)), " records where ", words$label, " is ",
       paste(values, collapse = " or "), if (pinned) " from the rest. " else ". ",
       if (pinned) "Those are put at their limit, and the others give the estimates. " else
         "Its coefficients and errors are only where R stopped: do not use them. ",
       "Remove or coarsen that term, or leave those records out.")
}

# Put the part's separated records at their limit: `pinned` is -1 or 1 for those, and else 0.
# Whole cells of factors are found first, since they can be named. With `must`, they go to their
# limit even if that leaves no records.
pin_part <- function(part, free, open, side, words, must = TRUE) {
  n <- length(side)
  part$pinned <- numeric(n)
  part$design$separated <- list()
  if (!any(side[open] != 0)) return(part)
  X <- if (all(free)) part$full else part$full[, free, drop = FALSE]
  found <- separated_cells(part$design, part$frame, open, side < 0, side > 0)
  pinned <- pinned_rows(found, part$frame, n)
  if (length(found) && any(must, pinned[open] %in% 0) && can_separate(found, X, part$frame)) {
    note_cells(found, words)
    part$design$separated <- found
    part$pinned <- replace(pinned, is.nan(pinned), 0)
  }
  rows <- which(open & part$pinned == 0)
  if (length(rows) < n) X <- X[rows, , drop = FALSE]
  more <- separated_records(X, side[rows])
  if (!any(more)) return(part)
  terms <- separating_terms(X, part$terms[free], side[rows], more)
  enough <- sum(!more) > length(full_rank(X[!more, , drop = FALSE])$kept)
  note_separation(terms, side[rows[more]], enough, words)
  part$design$separating <- terms
  if (!enough) return(part)
  part$pinned[rows[more]] <- side[rows[more]]
  part$rays <- which(open & part$pinned != 0)
  part
}

# Each record's side in the conditional part. A truncated count of 1 is likeliest as mu falls to 0.
conditional_sides <- function(y, request, inflated) {
  family <- request$family
  bounded <- request$link %in% c("logit", "probit", "cloglog", "cauchit")
  if (family$support[1] != 0 || !(bounded || request$link %in% c("log", "lambertW"))) return(0 * y)
  low <- if (family$hurdle) family$counts & y == 1 else y == 0
  (family$trials & bounded & !inflated & y == 1) - low
}

# Which records inform which part. Separated records sit at their limit, and leave the likelihood
# unless another part still needs them.
separate <- function(parts, response, request, used) {
  y <- response$y
  family <- request$family
  pin <- function(name, open, side, low, high, ...) {
    words <- list(label = response$label, title = part_title(name, request), low = low, high = high)
    pin_part(parts[[name]], unbounded_columns(parts[[name]], name, request), open, side, words, ...)
  }
  caught <- !(family$hurdle & y == 0)
  parts$cond <- pin("cond", used & caught, conditional_sides(y, request, !is.null(parts$zi)),
                    if (family$hurdle) "1" else "zero",
                    if (nzchar(request$half)) "positive" else "a success", must = !family$hurdle)
  if (family$hurdle && any(parts$cond$pinned != 0)) parts$cond$design$limit <- far else
    used <- used & parts$cond$pinned == 0
  if (!is.null(parts$zi)) {
    parts$zi <- pin("zi", used, ifelse(y == 0, 1, -1), "positive", "zero")
    used <- used & parts$zi$pinned <= 0
    parts$zi$informative <- used & parts$zi$pinned == 0
  }
  parts$cond$informative <- used & caught & parts$cond$pinned == 0
  if (!is.null(parts$disp)) {
    parts$disp$pinned <- numeric(length(y))
    parts$disp$informative <- parts$cond$informative
  }
  if (!all(vapply(parts, function(part) any(part$informative), NA))) {
    fail("data", "The factors separate the zeros of ", response$label, " from the other values ",
         "completely, so no estimate is finite. Use fewer or coarser factors.")
  }
  list(parts = parts, used = used)
}

# An engine that gives up on records that are still separated would not say why.
blame_separation <- function(error, model) {
  left <- Filter(function(part) is.null(part$rays), model$whole$parts)
  terms <- unlist(lapply(left, function(part) part$design$separating))
  if (!length(terms)) stop(error)
  fail("data", "The values of ", model$whole$response$label, " are completely separated by ",
       listing(terms), ", so no estimate is finite. Remove or coarsen that term.")
}

# The separated records' rows in the directions that nothing else determines, turned towards their
# limits. A new row goes to a limit if it is a positive combination of these.
limit_rays <- function(part) {
  rows <- part$full[part$rays, , drop = FALSE]
  scale_rows(null_coordinates(rows, part$null), part$pinned[part$rays])
}
