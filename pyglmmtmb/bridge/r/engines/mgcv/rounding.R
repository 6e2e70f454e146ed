# Whether bam can round a model's covariates to its grids, and do no harm.
#
# A grid has even steps from the least value to the greatest, so a few far values put all the others
# into a few steps. The part of a covariate's effect that is lost there goes to the other terms.

# The most chance that two records which differ in a column may have of being rounded together.
# For a normal column, the rounding errors then have 0.3% of its variance.
most_merged <- 1 / 20

can_round <- function(model, problem) {
  asked <- isTRUE(model$control$discrete)
  margins <- margins_of(problem$terms)
  if (anyDuplicated(unlist(margins))) {
    cause <- "bam cannot round a column that is in two smooths with different partners"
    if (asked) fail("spec", cause, ". Use ti(), or leave discrete out.")
    note("info", cause, ", so the covariates are exact. With ti() the fit would be quicker.")
    return(FALSE)
  }
  alone <- setdiff(names(problem$data), c(unlist(margins), "y_", "o_"))
  coarse <- unlist(lapply(c(margins, alone), function(names) too_coarse(problem$data[names])))
  if (!length(coarse)) return(TRUE)
  written <- unique(ifelse(coarse %in% names(problem$written), problem$written[coarse], coarse))
  cause <- paste("bam's grid is too coarse for", listing(written),
                 "since most records lie in a small part of the range")
  if (asked) {
    note("data", cause, ". What the rounding loses can be read as a trend. Leave discrete out.")
  } else {
    note("info", cause, ", so the covariates are exact. Without the far values, or on another ",
         "scale, the fit would be quicker.")
  }
  asked
}

# The sets of columns that bam rounds together. A column can be in only one.
margins_of <- function(terms) {
  margins <- do.call(c, lapply(terms, function(term) {
    spec <- eval(term$call, asNamespace("mgcv"))
    tensor <- inherits(spec, "tensor.smooth.spec")
    c(if (tensor) field(spec$margin, "term") else list(spec$term), setdiff(spec$by, "NA"))
  }))
  as.list(unique(margins))
}

# The names of those variables of one margin that would lose too much. The grids are those of
# mgcv's compress.df, which rounds nothing if the distinct rows are fewer than a grid's points.
too_coarse <- function(variables) {
  numbers <- lapply(Filter(is.numeric, variables), as.matrix)
  width <- sum(vapply(numbers, ncol, 0))
  points <- c(1000, 100, 25)[min(width, 3)]
  if (!width || max(row_groups(numbers, nrow(variables))) <= points^width) return(character())
  names(Filter(function(x) any(apply(x, 2, merged_share, points) > most_merged), numbers))
}

merged_share <- function(x, points) {
  if (min(x) == max(x)) return(0)
  alike <- function(values) sum((tabulate(match(values, unique(values))) / length(values))^2)
  step <- round((x - min(x)) / diff(range(x)) * (points - 1))
  (alike(step) - alike(x)) / (1 - alike(x))
}
