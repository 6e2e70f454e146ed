# glmmTMB's own objective function, on the package's full-rank design.

# The likelihood needs only the two names. The response has been checked already.
tmb_family <- function(model) {
  structure(list(family = model$family$r_name, link = model$link, linkfun = identity, variance = identity),
            class = "family")
}

# Add a random term's columns to `scope`, and return the term.
tmb_term <- function(block, i, scope) {
  effects <- paste0("R", i, "_")
  group <- paste0("g", i, "_")
  d <- ncol(block$R)
  scope$data[[group]] <- factor(block$codes)
  left <- call("+", 0, as.name(effects))
  if (identical(block$names, "(Intercept)")) {
    left <- 1
  } else if (block$structure %in% c("ar1", "hetar1")) {
    scope$data[[effects]] <- factor(as.vector(block$R %*% seq_len(d)))
  } else {
    # glmmTMB reads a distance structure's coordinates from the names of its columns.
    names <- if (block$by_distance) sub("^.*(\\([^()]+\\))$", "\\1", block$names) else seq_len(d)
    if (length(block$places)) names <- paste0("(", block$places, ")")
    scope$data[[effects]] <- matrix(block$R, ncol = d, dimnames = list(NULL, names))
  }
  term <- call(block$structure, call("|", left, as.name(group)))
  if (is.matrix(block$argument)) {
    known <- paste0("K", i, "_")
    scope[[known]] <- structure(block$argument, dimnames = rep(list(seq_len(d)), 2))
    term[[3]] <- as.name(known)
  } else if (!is.null(block$argument)) {
    term$d <- block$argument
  }
  term
}

# The first and last element, from 0, that a prior covers in its vector of parameters.
# glmmTMB's own look-up puts a prior for the second random term on the first term's parameter.
prior_range <- function(class, name, model, pieces) {
  part <- if (grepl("_zi", class)) "zi" else if (grepl("_disp", class)) "disp" else "cond"
  if (class == "psi") return(c(0, length(pieces$parameters$psi) - 1))
  find <- function(labels) {
    at <- which(given_values(list(names = name, values = 1), "", labels, model$dictionary) == 1)
    if (!length(labels) || nzchar(name) && length(at) != 1) {
      fail("spec", "A prior of class ", class, " matches nothing in the model. Its coef may be: ",
           listing(c("empty", labels), 30), ".")
    }
    at
  }
  if (startsWith(class, "fixef")) {
    labels <- substring(model$parts[[part]]$labels[model$parts[[part]]$kept], nchar(prefixes[[part]]) + 1)
    at <- find(labels)
    return(if (length(at)) c(at, at) - 1 else c("(Intercept)" %in% labels, length(labels) - 1))
  }
  blocks <- blocks_of(model$blocks, part)
  ends <- cumsum(unlist(field(pieces[[paste0(part, "ReStruc")]], "blockNumTheta")))
  at <- find(as.character(field(blocks, "group")))
  if (!length(at) && length(blocks) > 1 && grepl("_(sd|cor)$", class)) {
    fail("spec", "A prior of class ", class, " needs a coef that names its grouping factor.")
  }
  if (!length(at) && length(blocks) > 1) return(c(0, max(ends) - 1))
  at <- max(at, 1)
  first <- c(0, ends)[at]
  sds <- if (blocks[[at]]$one_sd) 1 else ncol(blocks[[at]]$R)
  c(first + sds * endsWith(class, "_cor"), if (endsWith(class, "_sd")) first + sds - 1 else ends[at] - 1)
}

# Before 1.1.9 the Gaussian dispersion was a log variance. Here it is a log SD on every version.
logs_variance <- function(model) {
  model$family$name == "gaussian" && package_version(getNamespaceVersion("glmmTMB")) < "1.1.9"
}

# Returns glmmTMB's pieces for TMB. `key` gives this version's name for the dispersion coefficients.
tmb_structure <- function(model) {
  scope <- new.env(parent = asNamespace("glmmTMB"))
  scope$data <- list(y_ = if (model$family$trials) round(cbind(model$y, 1 - model$y) * model$size) else model$y)
  side <- function(name) {
    part <- model$parts[[name]]
    if (is.null(part)) return(if (name == "disp") 1 else 0)
    times <- 1 + (name == "disp" && logs_variance(model))
    columns <- as.name(paste0("X", name, "_"))
    known <- as.name(paste0("o", name, "_"))
    scope$data[[known]] <- part$offset * times
    if (name != "cond") {
      # glmmTMB takes a part with no columns for no part at all, so it gets one column of zeros.
      scope$data[[columns]] <- if (ncol(part$X)) dense_design(model, part$X) * times else matrix(0, nrow(part$X), 1)
    }
    terms <- c(if (name == "cond") 1 else call("+", 0, columns), call("offset", known))
    for (i in which(field(model$blocks, "part") == name)) terms <- c(terms, tmb_term(model$blocks[[i]], i, scope))
    Reduce(function(a, b) call("+", a, b), terms)
  }
  call <- call("glmmTMB", call("~", quote(y_), side("cond")), ziformula = call("~", side("zi")),
               dispformula = call("~", side("disp")), data = quote(data), family = quote(family),
               REML = model$reml, sparseX = c(cond = TRUE), doFit = FALSE)
  scope$data <- as_frame(scope$data)
  scope$family <- tmb_family(model)
  priors <- model$priors
  if (!is.null(priors)) {
    call$priors <- data.frame(prior = priors$prior, class = sub("_(sd|cor)$", "", priors$class), coef = "1")
  }
  if ("rank_check" %in% names(formals(glmmTMB::glmmTMBControl))) {
    call$control <- quote(glmmTMBControl(rank_check = "skip"))
  }
  pieces <- eval(call, scope)
  check_tmb_pieces(pieces, model)
  pieces <- pieces[c("data.tmb", "parameters", "mapArg", "randomArg", "condReStruc", "ziReStruc", "dispReStruc")]
  pieces$data.tmb$weights <- model$weights
  pieces$data.tmb$XS <- model$parts$cond$X
  pieces$parameters$beta <- rep(pieces$parameters$beta[1], ncol(model$parts$cond$X))
  if (!length(unlist(pieces$parameters))) {
    # TMB crashes on a model with no parameter at all, so it gets one that does nothing.
    pieces$data.tmb$XS <- zeros(length(model$y), 1)
    pieces[c("parameters", "randomArg")] <- list(replace(pieces$parameters, "beta", 0), NULL)
  }
  if (!is.null(priors)) {
    ranges <- mapply(prior_range, priors$class, priors$coef, MoreArgs = list(model, pieces))
    pieces$data.tmb[c("prior_elstart", "prior_elend")] <- list(as.integer(ranges[1, ]), as.integer(ranges[2, ]))
  }
  pieces$key <- c(cond = "beta", zi = "betazi", disp = intersect(c("betad", "betadisp"), names(pieces$parameters)))
  pieces
}

# The marginal likelihood as functions of the `free` entries of TMB's outer parameters.
# Each inner search starts from the last modes found, which is the nearest guess there is.
tmb_objective <- function(pieces, values, held) {
  obj <- TMB::MakeADFun(pieces$data.tmb, values, map = pieces$mapArg, random = pieces$randomArg,
                        silent = TRUE, DLL = "glmmTMB")
  if (TMB::openmp(DLL = "glmmTMB") > 1) check_threads(obj)
  env <- obj$env
  random <- env$random
  outer <- setdiff(seq_along(env$par), random)
  # Where each entry of each named vector lies in TMB's long vector; NA where glmmTMB maps it out.
  index <- Map(function(value, name) {
    at <- which(names(env$par) == name)
    if (is.null(pieces$mapArg[[name]])) at else at[as.integer(pieces$mapArg[[name]])]
  }, values, names(values))
  free <- setdiff(outer, unlist(Map(`[`, index[names(held)], held)))
  long <- env$par
  if (length(random)) env$random.start <- quote(modes)
  env$modes <- long[random]
  remember <- function(f) function(x) {
    long[free] <- x
    value <- f(long[outer])
    if (length(random) && all(is.finite(value))) env$modes <- env$last.par[random]
    value
  }
  fn <- remember(obj$fn)
  list(obj = obj, index = index, free = free, random = random, start = unname(long[free]),
       kinds = names(long)[free], fn = function(x) as.double(fn(x)),
       gr = remember(function(x) as.vector(obj$gr(x))[match(free, outer)]),
       at = function(x) replace(replace(long, free, x), random, env$modes),
       restart = function(values) {
         env$modes <- unlist(values[pieces$randomArg[order(match(pieces$randomArg, names(values)))]], use.names = FALSE)
         x <- long
         for (name in names(index)) x[na.omit(index[[name]])] <- values[[name]][!is.na(index[[name]])]
         unname(x[free])
       })
}

# Exact second derivatives of the joint likelihood, from TMB's tapes: H for the inner parameters,
# with its factor L, and G between those and the outer ones.
joint_curvature <- function(objective, x) {
  env <- objective$obj$env
  long <- objective$at(x)
  free <- objective$free
  random <- objective$random
  if (!length(random)) return(list())
  H <- env$spHess(long, random = TRUE)
  # TMB reuses the memory of this matrix.
  H@x <- H@x + 0
  H@factors <- list()
  G <- numeric()
  if (length(free)) {
    env$f(long, order = 0, type = "ADGrad")
    G <- env$f(long, order = 1, type = "ADGrad", keepx = free, keepy = random)
  }
  q <- length(random)
  rely_on(all(dim(H) == q, length(G) == q * length(free), dim(G) == c(q, length(free))), "TMB",
          "its tapes give the second derivatives in the random effects and the parameters asked for")
  list(H = H, L = factorise(H), G = matrix(G, length(random), length(free)))
}
