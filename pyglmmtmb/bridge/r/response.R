# The response, as its family takes it.

refuse <- function(bad, ...) if (any(bad)) fail("data", ..., rows = which(bad))

fractional <- function(x) abs(x - round(x)) > ifelse(round(x) == 0, 0, 1e-3)

# With trials, `y` is the proportion of `size`. Whole weights on a proportion are its trials.
read_response <- function(request, data, env) {
  expr <- from_tree(request$response)
  frozen <- freeze(expr, data, env)
  y <- evaluate(frozen, data, env)
  label <- deparse1(expr)
  family <- request$family
  size <- rep(1, request$n)
  weights <- request$weights %or% size
  if (any(NROW(y) != request$n, !is.numeric(y) & !is.logical(y), NCOL(y) > 1 + family$trials)) {
    fail("spec", "The response ", label, " must be one number per record. ",
         "Two columns, cbind(successes, failures), need a binomial family.")
  }
  if (NCOL(y) == 2) {
    size <- rowSums(y)
    refuse(rowSums(y < 0 | family$counts & fractional(y)) > 0 | size == 0, label, " must hold ",
           "whole counts, none negative and not both zero{rows}. Correct or remove them.")
    y <- y[, 1] / size
  } else if (family$trials && !any(fractional(weights))) {
    size <- weights
    weights[] <- 1
  }
  y <- as.double(request$simulated %or% y)
  check_response(y, size, label, request)
  list(y = y, size = size, weights = weights, label = label, frozen = to_tree(frozen))
}

check_response <- function(y, size, label, request) {
  family <- request$family
  inflated <- !is.null(request$parts$zi)
  bounds <- family$support
  on_bound <- y == bounds[1] & !(family$hurdle & inflated) | y == bounds[2]
  refuse(y < bounds[1] | y > bounds[2] | family$open & on_bound,
         "The ", family$name, " family cannot take the values of ", label, "{rows}. ",
         family$advice)
  advice <- if (family$trials) "For proportions, give the trials as weights=." else
    "Model the count with offset(log(effort)), or use family='tweedie' for weights and rates."
  refuse(if (family$counts) fractional(y * size), "The ", family$name,
         " family needs whole counts, which ", label, " does not give{rows}. ", advice)
  if (all(y == y[1]) && length(y) > 1) {
    fail("data", "Every value of ", label, " is ", y[1],
         ", so there is nothing to fit. Check the column.")
  }
  if ((inflated || nzchar(request$half)) && !any(y == 0)) {
    fail("data", label, " has no zeros, so a model of the zeros cannot be fitted. ",
         "Use a family without a delta or zi part.")
  }
}

# Each half of a delta model has its own response, and its own `eligible` records.
half_response <- function(response, request) {
  y <- response$y
  response$eligible <- request$half != "positive" | y > 0
  if (request$half == "presence") response$y <- as.double(y > 0)
  if (request$log_response) response$y <- log(ifelse(response$eligible, y, 1))
  response
}
