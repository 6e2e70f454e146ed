# The parts of a model, each a linear predictor: conditional, zero-inflation and dispersion.

prefixes <- c(cond = "", zi = "zi~", disp = "disp~")
suffixes <- c(cond = "", zi = "zi", disp = "disp")

part_title <- function(name, request) {
  c(cond = if (nzchar(request$half)) request$half else "conditional", zi = "zero-inflation",
    disp = "dispersion")[[name]]
}

# Values given by name, or as a whole vector under R's name for it. NA where none is given.
given_values <- function(given, key, labels, dictionary) {
  values <- rep(NA_real_, length(labels))
  if (!length(given$vectors) && !length(given$names)) return(values)
  tokens <- gregexpr("v[0-9]+(L[0-9]+)?_", labels)
  regmatches(labels, tokens) <- lapply(regmatches(labels, tokens), function(found) {
    dictionary$labels[match(found, dictionary$tokens)]
  })
  whole <- given$vectors[[key]] %or% values
  if (length(whole) != length(labels)) {
    fail("spec", "'", key, "' has ", length(whole), " values and the model has ", length(labels),
         ". Give one for each, or give values by name.")
  }
  named <- match(labels, given$names)
  replace(whole, !is.na(named), given$values[named[!is.na(named)]])
}

# A part's design, offset and random terms, on every record.
read_part <- function(part, name, request, data, env, eligible) {
  design <- learn_design(part$formula, data, env, request$contrasts)
  terms <- read_smooths(part$smooths, data, env)
  design$smooths <- lapply(if (!request$builds_smooths) terms, learn_smooth, eligible, request,
                           data, env)
  design$offsets <- lapply(part$offsets, function(tree) to_tree(freeze(from_tree(tree), data, env)))
  frame <- checked_frame(design, data, env)
  offset <- offset_of(design$offsets, data, env, request$n)
  if (name == "cond" && request$link == "log" && max(offset) > 50) {
    fail("spec", "The offset reaches ", signif(max(offset), 3),
         ", and under the log link it is a log. For effort, write offset(log(effort)).")
  }
  blocks <- do.call(c, lapply(part$random, random_blocks, name, request, data, env))
  with_columns(list(design = design, frame = frame, offset = offset, blocks = blocks,
                    smooth_terms = terms), name, request, data, env)
}

# All of a part's fixed columns, with their names and the values at which the user holds them.
with_columns <- function(part, name, request, data, env) {
  rows <- design_matrix(part$design, part$frame, request$n)
  part[c("full", "names", "terms")] <- rows[c("X", "names", "terms")]
  part <- with_smooths(part, name, function(smooth) smooth_rows(smooth, data, env))
  key <- paste0("beta", suffixes[[name]])
  part$fixed <- given_values(request$fix, key, part$labels, request$dictionary)
  part$start <- given_values(request$start, key, part$labels, request$dictionary)
  part
}

# Give a part a full-rank, well-scaled X = full %*% basis. Coefficients that the user fixes move
# into the offset.
reduce_part <- function(part, name, request, data, env, eligible) {
  before <- part$design
  part$design <- move_baselines(before, part$frame, part$informative, part_title(name, request))
  if (!identical(part$design, before)) part <- with_columns(part, name, request, data, env)
  part$blocks <- c(part$blocks, unname(part$penalised))
  X <- part$full
  free <- is.na(part$fixed)
  columns <- function(rows) if (all(rows, free)) X else X[rows, free, drop = FALSE]
  reduced <- full_rank(columns(part$informative), rescale = is.null(request$priors))
  part$kept <- which(free)[reduced$kept]
  part$transform <- reduced$transform
  part$null <- unit_columns(ncol(X), which(free)) %*% reduced$null
  # An infinite estimate still counts as a parameter, as it does in R.
  part$rank <- length(if (any(part$pinned != 0)) full_rank(columns(eligible))$kept else part$kept)
  part$basis <- unit_columns(ncol(X), part$kept) %*% part$transform
  part$X <- X %*% part$basis
  part$given_offset <- part$offset
  part$offset <- part$offset + as.vector(X %*% ifelse(free, 0, part$fixed))
  part$frame <- NULL
  part
}
