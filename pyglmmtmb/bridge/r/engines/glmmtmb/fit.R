# The glmmTMB engine. structure.R and objective.R set the problem, default.R and start.R give it
# starting values, routes.R and optimise.R search it, and read.R reads off the answer.

fit_glmmtmb <- function(model) {
  need("glmmTMB")
  advice <- if (has_fields(model)) "Use a coarser mesh." else "Use fewer records or terms."
  check_memory(model, tape_bytes(model), advice)
  report_stage("finding a start")
  if (has_fields(model)) model$elements <- finite_elements(model$mesh)
  TMB::openmp(safe_threads(model), DLL = "glmmTMB")
  pieces <- tmb_problem(model)
  pieces$unaided <- default_start(model, pieces)
  pieces$parameters <- with_given(pieces$unaided, model, pieces)
  start <- if (starts_informed(model)) quietly(informed_start(model, pieces))
  report_stage("recording the likelihood")
  lifted <- lifted_parts(model)
  if (length(lifted) || has_fields(model)) check_assembly()
  pieces$shelved <- model$related && length(lifted) > 0
  if (!pieces$shelved) clear_shelf()
  objective <- tmb_objective(pieces, start$values %or% pieces$parameters, pieces$held, lifted)
  on.exit(if (!pieces$shelved) TMB::FreeADFun(objective$obj))
  objective$model <- model
  objective$key <- pieces$key[["disp"]]
  objective$scorer <- fit_scorer(model, objective$key, objective$joint)
  read_tmb(model, pieces, objective, best_end(objective, pieces, start))
}

# glmmTMB applies rr()'s loadings on one thread alone, and adds a prior on every thread.
safe_threads <- function(model) {
  threads <- model$control$threads %or% 1L
  serial <- c(if ("rr" %in% field(model$blocks, "structure")) "rr()",
              if (!is.null(model$priors)) "priors")
  if (threads == 1 || !length(serial)) return(threads)
  note("info", "One thread was used, since glmmTMB's likelihood with ", serial[1],
       " is wrong on several.")
  1L
}

# A rough count of the bytes that TMB's tapes take.
tape_bytes <- function(model) {
  effects <- sum(vapply(model$blocks, function(block) length(block$R@x), 0))
  pairs <- sum(Reduce(`+`, lapply(model$blocks, function(block) {
    tabulate(block$R@i + 1L, nrow(block$R))
  }), 0)^2)
  vertices <- sum(effect_counts(Filter(is_field, model$blocks)))
  1000 * length(model$y) + 300 * (length(model$parts$cond$X@x) + effects) + 40 * pairs +
    5e4 * vertices
}

# glmmTMB's pieces, with the `labels` of its parameters, the values `given`, and which are `held`.
tmb_problem <- function(model) {
  pieces <- tmb_structure(model)
  labels <- tmb_labels(model, pieces)
  read <- function(given) {
    Map(function(key) {
      for_each_entry(given_values(given, key, labels[[key]], model$dictionary), pieces, key)
    }, names(labels))
  }
  fixed <- read(model$fix)
  if (!is.null(model$power)) fixed$psi <- qlogis(model$power - 1)
  pieces$given <- Map(filled, fixed, read(model$start))
  # A neighbouring fit's SD of almost zero would start the search where the surface is flat.
  for (key in if (model$lenient) setdiff(names(fixed), "psi")) {
    least <- log(if (key == "theta") predictor_unit(model) else 1) - 5
    pieces$given[[key]][is.na(fixed[[key]]) & pieces$given[[key]] < least] <- NA
  }
  held <- lapply(pieces$parameters, function(value) logical(length(value)))
  held[names(fixed)] <- lapply(fixed, Negate(is.na))
  for (name in names(model$parts)) {
    if (!ncol(model$parts[[name]]$X)) held[[pieces$key[[name]]]][] <- TRUE
  }
  c(pieces, list(labels = labels, held = held))
}

# The labels of each vector of variance and family parameters, as glmmTMB's vcov gives them.
tmb_labels <- function(model, pieces) {
  labels <- Map(function(name, sizes) {
    unlist(Map(theta_labels, blocks_of(model$blocks, name), sizes))
  }, names(model$parts), pieces$sizes)
  names(labels) <- paste0("theta", suffixes[names(labels)])
  labels <- Map(function(labels, key) labels[shown_entries(pieces, key)], labels, names(labels))
  Filter(length, c(labels, list(psi = sprintf("psi%d", seq_along(pieces$parameters$psi)))))
}

# The `given` values, and `otherwise` where they are NA.
filled <- function(given, otherwise) ifelse(is.na(given), otherwise, given)

# Lay the user's starting and fixed values over `values`.
with_given <- function(values, model, pieces) {
  for (name in names(model$parts)) {
    part <- model$parts[[name]]
    given <- part$start[part$kept]
    # Some of a neighbouring fit's coefficients are worse than none of them.
    if (all(is.na(given)) || model$lenient && anyNA(given)) next
    transform <- as.matrix(part$transform)
    key <- pieces$key[[name]]
    values[[key]] <- backsolve(transform, filled(given, transform %*% values[[key]]))
  }
  for (key in names(pieces$given)) values[[key]] <- filled(pieces$given[[key]], values[[key]])
  with_ties(values, pieces)
}
