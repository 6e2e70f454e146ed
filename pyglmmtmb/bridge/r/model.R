# From a request to the model that every engine takes, which fit.R describes.

# Read the records, set aside those that are separated, and keep what the rest can estimate.
build_model <- function(request) {
  env <- sandbox(request$functions)
  data <- read_columns(request$columns)
  observed <- read_response(request, data, env)
  response <- half_response(observed, request)
  request$family <- request$fitted_family
  parts <- Map(read_part, request$parts, names(request$parts),
               MoreArgs = list(request, data, env, response$eligible))
  separated <- separate(parts, response, request, response$eligible)
  parts <- Map(reduce_part, separated$parts, names(parts),
               MoreArgs = list(request, data, env, response$eligible))
  blocks <- lapply(do.call(c, unname(field(parts, "blocks"))), with_levels, separated$used)
  n <- sum(parts$cond$informative)
  if (n <= ncol(parts$cond$X)) {
    fail("data", "The model has as many coefficients as records (", n,
         "), so nothing is left to estimate the error. Use fewer terms or more records.")
  }
  whole <- list(parts = parts, blocks = identify_variances(blocks, parts, response, request),
                response = observed, used = separated$used, request = request)
  model <- c(request[c("family", "link", "link_power", "power", "reml", "pql", "control", "start",
                       "fix", "dictionary", "priors", "memory", "lenient", "related", "mesh")],
             model_rows(whole, whole$used),
             list(whole = whole, parts = lapply(parts, part_rows, whole$used)))
  for (block in model$blocks) check_block(block, model)
  model
}

# The response and random terms of some of the records.
model_rows <- function(whole, rows) {
  c(lapply(half_response(whole$response, whole$request)[c("y", "size", "weights")], `[`, rows),
    list(blocks = lapply(without_held(whole$blocks), block_rows, rows)))
}

# Separated records that another part needs stay, as good as at their limit.
part_rows <- function(part, rows) {
  X <- if (any(part$pinned != 0)) scale_rows(part$X, part$pinned == 0) else part$X
  c(list(X = if (all(rows)) X else take_rows(X, rows),
         offset = (part$offset + far * part$pinned)[rows]),
    part[c("kept", "transform", "start", "fixed", "labels")])
}
