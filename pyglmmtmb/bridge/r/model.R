# From a request to the matrices that every engine takes.

read_response <- function(request, data, env) {
  expr <- from_tree(request$response)
  frozen <- freeze(expr, data, env)
  y <- evaluate(frozen, data, env)
  n <- request$n
  label <- text_of(expr)
  family <- request$family
  if (NROW(y) != n || !(is.numeric(y) || is.logical(y)) || NCOL(y) > 1 + family$trials) {
    fail("spec", "The response ", label, " must be one number per record. ",
         "Two columns, cbind(successes, failures), need a binomial family.")
  }
  refuse <- function(bad, ...) if (any(bad)) fail("data", ..., rows = which(bad))
  fractional <- function(x) abs(x - round(x)) > ifelse(round(x) == 0, 0, 1e-3)
  weights <- request$weights %or% rep(1, n)
  size <- rep(1, n)
  if (NCOL(y) == 2) {
    size <- rowSums(y)
    refuse(rowSums(y < 0 | family$counts & fractional(y)) > 0 | size == 0, label,
           " must hold whole counts, none negative and not both zero{rows}. Correct or remove them.")
    y <- y[, 1] / size
  } else if (family$trials && !any(fractional(weights))) {
    size <- weights
    weights <- rep(1, n)
  }
  y <- as.double(request$simulated %or% y)
  zero_allowed <- family$hurdle && !is.null(request$parts$zi)
  bounds <- family$support
  outside <- y < bounds[1] | y > bounds[2] | family$open & (y == bounds[1] & !zero_allowed | y == bounds[2])
  refuse(outside, "The ", family$name, " family cannot take the values of ", label, "{rows}. ", family$advice)
  if (family$counts) {
    refuse(fractional(y * size), "The ", family$name, " family needs whole counts, which ", label,
           " does not give{rows}. ", if (family$trials) "For proportions, give the trials as weights=." else
             "Model the count with offset(log(effort)), or use family='tweedie' for weights and rates.")
  }
  if (all(y == y[1]) && n > 1) {
    fail("data", "Every value of ", label, " is ", y[1], ", so there is nothing to fit. Check the column.")
  }
  if ((!is.null(request$parts$zi) || nzchar(request$half)) && !any(y == 0)) {
    fail("data", label, " has no zeros, so a model of the zeros cannot be fitted. ",
         "Use a family without a delta or zi part.")
  }
  list(y = y, size = size, weights = weights, label = label, frozen = to_tree(frozen))
}

# Values given by name, or as a whole vector under R's name for it. NA where none is given.
given_values <- function(given, key, labels, dictionary) {
  values <- rep(NA_real_, length(labels))
  if (!length(given$vectors) && !length(given$names)) return(values)
  tokens <- gregexpr("v[0-9]+(L[0-9]+)?_", labels)
  regmatches(labels, tokens) <- lapply(regmatches(labels, tokens), function(found) {
    dictionary$labels[match(found, dictionary$tokens)]
  })
  whole <- given$vectors[[key]]
  if (!is.null(whole)) {
    if (length(whole) != length(labels)) {
      fail("spec", "'", key, "' has ", length(whole), " values and the model has ", length(labels),
           ". Give one for each, or give values by name.")
    }
    values <- whole
  }
  named <- match(labels, given$names)
  replace(values, !is.na(named), given$values[named[!is.na(named)]])
}

prefixes <- c(cond = "", zi = "zi~", disp = "disp~")
suffixes <- c(cond = "", zi = "zi", disp = "disp")

part_title <- function(name, request) {
  c(cond = if (nzchar(request$half)) request$half else "conditional", zi = "zero-inflation",
    disp = "dispersion")[[name]]
}

random_blocks <- function(term, part, request, data, env) {
  design <- learn_design(term$formula, data, env, request$contrasts)
  frame <- design_frame(design, data, env)
  check_width(design, frame)
  rows <- design_matrix(design, frame, request$n)
  label <- paste0(gsub(" ", "", text_of(from_tree(term$formula))), "|", term$group)
  d <- ncol(rows$X)
  if (d == 0) fail("spec", "The random term (", label, ") has no effects. Write (1|", term$group, ").")
  if (d > if (term$structure == "us") 50 else 2000) {
    fail("data", "The model is too large: (", label, ") needs a ", d, " by ", d, " covariance matrix. ",
         "Use an interaction, as in (1|a:b), or a structure such as diag() or ar1().")
  }
  block <- c(term, list(part = part, term = term$position, label = label, design = design,
                        R = rows$X, names = rows$names))
  if (!term$split) return(list(block))
  # lme4 has no diagonal structure, so each column is a term. Its own || splits by term, and so
  # leaves the columns of a factor correlated.
  lapply(seq_len(d), function(j) {
    name <- rows$names[j]
    effect <- if (name == "(Intercept)") "1" else paste0("0+", gsub(" ", "", name))
    replace(block, c("label", "structure", "design", "R", "names"), list(
      paste0(effect, "|", term$group), "us",
      c(design, list(column = j, whole_term = name == rows$terms[j])), rows$X[, j, drop = FALSE], name
    ))
  })
}

smooth_block <- function(smooth, rows, position, part, n) {
  list(part = part, term = 0L, label = smooth$label, structure = "homdiag", group = smooth$label,
       design = list(smooth = position), R = rows$R, names = paste0(smooth$label, ".", seq_len(ncol(rows$R))),
       codes = rep(1L, n), one_sd = TRUE, by_distance = FALSE, even_steps = FALSE)
}

# Z, with the effects of one level side by side. Levels that the fit did not see get no column.
block_matrix <- function(block) {
  R <- block$R
  d <- ncol(R)
  column <- (match(block$codes, block$levels)[R@i + 1L] - 1L) * d + rep.int(seq_len(d), diff(R@p))
  sorted <- order(column, na.last = NA, method = "radix")
  columnwise(R@x[sorted], R@i[sorted], c(0, cumsum(tabulate(column, d * length(block$levels)))), nrow(R))
}

blocks_of <- function(blocks, part) Filter(function(block) block$part == part, blocks)

random_matrix <- function(blocks, n) if (length(blocks)) Reduce(cbind, lapply(blocks, block_matrix)) else zeros(n, 0)

# All of a part's fixed columns, with their names and the values at which the user holds them.
with_columns <- function(part, name, request, data, env) {
  rows <- design_matrix(part$design, part$frame, request$n)
  part[c("full", "names", "terms")] <- rows[c("X", "names", "terms")]
  part$penalised <- list()
  for (i in seq_along(part$design$smooths)) {
    smooth <- part$design$smooths[[i]]
    rows <- smooth_rows(smooth, data, data, env)
    part$full <- cbind(part$full, rows$X)
    part$names <- c(part$names, sprintf("%s%d", smooth$label, seq_len(smooth$fixed)))
    part$terms <- c(part$terms, rep(smooth$label, smooth$fixed))
    part$penalised[[i]] <- smooth_block(smooth, rows, i, name, request$n)
  }
  part$labels <- sprintf("%s%s", prefixes[[name]], part$names)
  key <- paste0("beta", suffixes[[name]])
  part$fixed <- given_values(request$fix, key, part$labels, request$dictionary)
  part$start <- given_values(request$start, key, part$labels, request$dictionary)
  part
}

# Give a part a full-rank, well-scaled X. Coefficients that the user fixes move into the offset.
reduce_part <- function(part, name, request, data, env, eligible) {
  before <- part$design
  part$design <- move_baselines(before, part$frame, part$informative, part_title(name, request))
  if (!identical(part$design, before)) part <- with_columns(part, name, request, data, env)
  part$blocks <- c(part$blocks, part$penalised)
  X <- part$full
  free <- which(is.na(part$fixed))
  columns <- function(rows) if (all(rows) && length(free) == ncol(X)) X else X[rows, free, drop = FALSE]
  reduced <- full_rank(columns(part$informative), rescale = is.null(request$priors))
  part$kept <- free[reduced$kept]
  part$transform <- reduced$transform
  part$null <- unit_columns(ncol(X), free) %*% reduced$null
  # An infinite estimate still counts as a parameter, as it does in R.
  part$rank <- length(if (any(part$pinned != 0)) full_rank(columns(eligible))$kept else reduced$kept)
  part$X <- X %*% (unit_columns(ncol(X), part$kept) %*% reduced$transform)
  part$given_offset <- part$offset
  part$offset <- part$offset + as.vector(X %*% ifelse(is.na(part$fixed), 0, part$fixed))
  part$frame <- NULL
  part
}

check_levels <- function(block) {
  if (length(block$levels) < 2 && block$structure %in% c("us", "diag") && ncol(block$R) < 3) {
    fail("data", block$group, " has only one level among the records that inform the fit, so its ",
         "variance cannot be estimated. Remove (", block$label, ") from the formula.")
  }
}

check_block <- function(block, model) {
  n <- length(block$codes)
  count <- length(block$levels)
  gaussian <- model$family$name == "gaussian" && anyNA(model$parts$disp$fixed) || model$pql
  if (gaussian && block$part == "cond" && block$structure == "us" && count * ncol(block$R) >= n) {
    fail("data", "(", block$label, ") has as many effects as there are records, so it cannot be told ",
         "from the residual. Remove it, or group more coarsely.")
  }
  if (block$even_steps && any(diff(block$R@p) == 0)) {
    fail("data", block$structure, "(", block$label, ") has no records for ",
         listing(block$names[diff(block$R@p) == 0]), " in this part of the model, and would close ",
         "the gap. Use ou(), which measures the distance between times.")
  }
}

# `whole` describes every record. The rest is cut down to the records in the likelihood.
build_model <- function(request) {
  env <- sandbox(request$functions)
  data <- read_columns(request$columns)
  n <- request$n
  observed <- response <- read_response(request, data, env)
  eligible <- rep(TRUE, n)
  if (request$half == "presence") response$y <- as.double(response$y > 0)
  if (request$half == "positive") eligible <- response$y > 0
  if (request$log_response) response$y <- log(ifelse(eligible, response$y, 1))
  request$family <- request$fitted_family
  parts <- Map(function(part, name) {
    design <- learn_design(part$formula, data, env, request$contrasts)
    design$smooths <- lapply(part$smooths, learn_smooth, data, env)
    design$offsets <- lapply(part$offsets, function(tree) to_tree(freeze(from_tree(tree), data, env)))
    frame <- design_frame(design, data, env)
    check_width(design, frame)
    offset <- offset_of(design$offsets, data, env, n)
    if (name == "cond" && request$link == "log" && max(offset) > 50) {
      fail("spec", "The offset reaches ", signif(max(offset), 3), ", and under the log link it is a log. ",
           "For effort, write offset(log(effort)).")
    }
    blocks <- do.call(c, lapply(part$random, random_blocks, name, request, data, env))
    with_columns(list(design = design, frame = frame, offset = offset, blocks = blocks),
                 name, request, data, env)
  }, request$parts, names(request$parts))
  separated <- separate(parts, response, request, eligible)
  used <- separated$used
  parts <- Map(reduce_part, separated$parts, names(parts), MoreArgs = list(request, data, env, eligible))
  blocks <- lapply(do.call(c, unname(field(parts, "blocks"))), function(block) {
    block$levels <- sort(unique(block$codes[used]))
    check_levels(block)
    block
  })
  if (sum(parts$cond$informative) <= ncol(parts$cond$X)) {
    fail("data", "The model has as many coefficients as records (", sum(parts$cond$informative),
         "), so nothing is left to estimate the error. Use fewer terms or more records.")
  }
  blocks <- identify_variances(blocks, parts, response, request)
  cut <- function(x) if (all(used)) x else take_rows(x, used)
  model <- c(
    request[c("family", "link", "link_power", "power", "reml", "pql", "control", "start", "fix",
              "dictionary", "priors", "memory", "lenient")],
    lapply(response[c("y", "size", "weights")], cut),
    list(whole = list(parts = parts, blocks = blocks, response = observed, used = used, request = request),
         blocks = lapply(without_held(blocks), function(block) {
           replace(block, c("R", "codes"), list(cut(block$R), cut(block$codes)))
         }),
         parts = lapply(parts, function(part) {
           # Separated records that another part needs stay, as good as at their limit.
           X <- if (any(part$pinned != 0)) scale_rows(part$X, part$pinned == 0) else part$X
           c(list(X = cut(X), offset = cut(part$offset + far * part$pinned)),
             part[c("kept", "transform", "start", "fixed", "labels")])
         })))
  for (block in model$blocks) check_block(block, model)
  model
}

check_memory <- function(model, bytes, advice) {
  if (bytes > model$memory) {
    fail("data", "The model is too large for this machine: it needs about ", signif(bytes / 2^30, 2),
         " GB and ", signif(model$memory / 2^30, 2), " GB is free. ", advice)
  }
}
