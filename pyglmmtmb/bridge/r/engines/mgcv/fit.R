# The mgcv engine. It makes the plain call of gam or bam, whose bases depend on the whole model and
# on which of the two runs. So the smooths are learnt from the fit, and read.R then lays them out.

# From this many records, REML goes to bam with discrete covariates.
bam_records <- 20000

fit_mgcv <- function(model) {
  need("mgcv")
  problem <- gam_problem(model)
  route <- gam_route(model, problem)
  report_stage("in mgcv")
  fit <- tryCatch(with_mgcv(run_gam(model, problem, route)), error = function(e) {
    if (route$bam && grepl("sm[[i]]$C", deparse1(conditionCall(e)), fixed = TRUE)) return(NULL)
    for (term in problem$terms) {
      construct_smooth(term, problem$data[all.vars(term$call)], model$whole$request$knots)
    }
    stop(e)
  })
  if (is.null(fit)) fit_mgcv(without_bam(model)) else read_gam(model, problem, route, fit)
}

# In mgcv 1.9-3 and 1.9-4, bam stops as it takes a column from a smooth with another nested in it.
without_bam <- function(model) {
  cause <- "This version of mgcv's bam cannot fit one smooth nested in another"
  if (isTRUE(model$control$bam) || identical(model$control$method, "fREML")) {
    fail("spec", cause, ". Use ti(), or control={'bam': False}.")
  }
  note("info", cause, ", so gam ran. With ti() the fit would be quicker.")
  model$control$bam <- FALSE
  model
}

# The formula and data of the call, and the parametric `design` that mgcv will make of them.
# `written` says what each computed column stands for.
gam_problem <- function(model) {
  whole <- model$whole
  env <- sandbox(whole$request$functions)
  columns <- read_columns(whole$request$columns)
  used <- lapply(columns, `[`, whole$used)
  terms <- whole$parts$cond$smooth_terms
  parametric <- gam_parametric(whole$parts$cond$design, used, env)
  random <- Map(gam_random, model$blocks, seq_along(model$blocks))
  data <- c(parametric$data, do.call(c, lapply(terms, smooth_data, used, env)),
            do.call(c, field(random, "data")),
            list(y_ = gam_response(model), o_ = model$parts$cond$offset))
  calls <- vapply(c(field(terms, "call"), field(random, "call")), deparse1, "",
                  control = c("digits17", "niceNames"))
  formula <- reformulate(c(parametric$labels, calls, "offset(o_)"), "y_", parametric$intercept,
                         asNamespace("mgcv"))
  data <- as_frame(data[!duplicated(names(data))])
  for (term in terms) check_by_levels(term, data)
  slopes <- setNames(field(model$blocks, "names"), sprintf("R%d_", seq_along(model$blocks)))
  list(formula = formula, data = data, terms = terms, parametric = parametric, columns = columns,
       env = env, written = unlist(c(parametric$written, field(terms, "computed"), slopes)))
}

# A level with no records has no curve. If the factor is a term too, the level has been dropped,
# and is not predicted.
check_by_levels <- function(term, data) {
  name <- as.character(term$call[["by"]])
  by <- if (length(name)) data[[name]]
  if (length(empty <- setdiff(levels(by), by))) {
    fail("data", "This part of the model has no records for ", listing(empty), " in ",
         smooth_label(deparse1(term$call), term), ". Add ", smooth_label(name, term),
         " as a term of its own, or pool that level with another.")
  }
}

# The parametric terms as written, since bam rounds each variable apart. Levels without records go,
# as they do in a plain call. The coding of a factor changes nothing that is read from the fit.
gam_parametric <- function(design, data, env) {
  frame <- design_frame(design, data, env)
  computed <- !names(frame) %in% names(data)
  names <- replace(as.character(names(frame)), computed, sprintf("p%d_", which(computed)))
  written <- setNames(as.character(names(frame)), names)
  model <- design_terms(design)
  labels <- vapply(attr(model, "term.labels"), function(term) {
    paste(names[attr(model, "factors")[, term] > 0], collapse = ":")
  }, "")
  frame <- setNames(Map(gam_variable, frame, design$variables), names)
  formula <- reformulate(c(labels, "1"), intercept = attr(model, "intercept") == 1)
  order <- all.vars(formula)
  variables <- lapply(frame[order], function(x) {
    list(levels = levels(x), contrast = list(kind = "treatment", base = 1L))
  })
  design <- list(formula = to_tree(formula[[2]]), variables = variables)
  list(data = frame, labels = labels, intercept = attr(model, "intercept") == 1, design = design,
       frame = frame[order], written = written)
}

gam_variable <- function(value, variable) {
  if (!is.factor(value)) return(if (NCOL(value) > 1) matrix(value, nrow(value)) else c(value))
  if (NCOL(contrast_matrix(variable)) < nlevels(value) - 1) {
    fail("spec", "The mgcv engine needs a full set of contrasts for ", variable$label,
         ". Compute the contrasts that you want as columns.")
  }
  if (length(unique(value)) > 1) droplevels(value) else value
}

# A random term as mgcv's ridge penalty on its groups.
gam_random <- function(block, i) {
  if (ncol(block$R) > 1) {
    fail("spec", "mgcv has no correlated random effects, as (", block$label, ") would have. ",
         "Write it with a double bar, ||, or use engine='glmmtmb'.")
  }
  data <- list(g = factor(block$codes), R = if (block$names != "(Intercept)") block$R[, 1])
  data <- Filter(length, setNames(data, paste0(names(data), i, "_")))
  list(data = data, call = as.call(c(as.name("s"), lapply(names(data), as.name), bs = "re")))
}

# Single trials go as 0 or 1, as they would in a plain call.
gam_response <- function(model) {
  if (all(model$size == 1, model$weights == 1)) model$y else outcome(model)
}

# Which of gam and bam runs, and how it chooses the smoothness.
gam_route <- function(model, problem) {
  control <- model$control
  method <- control$method %or% if (model$reml) "REML" else "ML"
  penalised <- length(problem$terms) + length(model$blocks) > 0
  asked <- isTRUE(control$discrete) || method == "fREML"
  big <- penalised && control$bam %or% (asked || model$reml && length(model$y) >= bam_records)
  discrete <- big && model$reml && !isFALSE(control$discrete) && can_round(model, problem)
  list(bam = big, discrete = discrete,
       method = if (model$reml) c("REML", "fREML")[1 + big] else method)
}

gam_family <- function(model) {
  link <- model$link
  held <- if (length(model$parts$disp) && !ncol(model$parts$disp$X)) exp(model$parts$disp$offset[1])
  # These functions take their link as written, and not as a value.
  made <- function(f, ...) do.call(f, list(..., link = link))
  switch(model$family$name,
         tweedie = if (is.null(model$power)) made(mgcv::tw) else made(mgcv::Tweedie, model$power),
         nbinom2 = made(mgcv::nb, theta = held), beta = made(mgcv::betar), t = made(mgcv::scat),
         made(get(model$family$r_name, asNamespace("stats"))))
}

# mgcv finds its families' helpers on the search path. It warns of s(x) beside s(x, g, bs = "fs"),
# which is sound; a smooth that does repeat another is found by its rank.
with_mgcv <- function(work) {
  if (!"package:mgcv" %in% search()) {
    suppressMessages(attachNamespace("mgcv"))
    on.exit(detach("package:mgcv"))
  }
  repeated <- gettext("model has repeated 1-d smooths of same variable.", domain = "R-mgcv")
  withCallingHandlers(work, warning = function(w) {
    if (conditionMessage(w) == repeated) invokeRestart("muffleWarning")
  })
}

run_gam <- function(model, problem, route) {
  control <- model$control
  groups <- sum(effect_counts(model$blocks))
  if (groups > most_columns) {
    fail("data", "The model is too large: mgcv needs a coefficient for each of ", counted(groups),
         " random effects, and the limit is ", counted(most_columns), ". Use engine='glmmtmb'.")
  }
  width <- ncol(model$parts$cond$X) + groups + 25 * length(problem$terms)
  check_memory(model, 8 * width * (20 * width + if (route$bam) 0 else 8 * length(model$y)),
               "Use control={'bam': True}, or fewer terms.")
  settings <- list(method = route$method, gamma = control$gamma %or% 1,
                   control = list(maxit = control$max_iter %or% 200))
  if (route$bam) settings$nthreads <- control$threads %or% 1
  arguments <- c(settings, list(
    formula = problem$formula, family = gam_family(model), data = quote(problem$data),
    weights = if (any(model$weights != 1)) model$weights, knots = model$whole$request$knots,
    select = isTRUE(control$select), drop.unused.levels = FALSE
  ))
  if (route$bam) return(do.call(mgcv::bam, c(arguments, discrete = route$discrete)))
  setup <- do.call(mgcv::gam, c(arguments, fit = FALSE))
  fit <- do.call(mgcv::gam, c(list(G = quote(setup)), settings))
  # t2() is fitted in one basis and reported in another.
  fit$rebased <- setup$P
  fit
}
