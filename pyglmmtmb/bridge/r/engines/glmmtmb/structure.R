# The data and parameters that glmmTMB makes for TMB, on the package's full-rank design.

# glmmTMB's pieces. `key` is this version's name for each part's coefficients. By part,
# `structures` describes the random terms, and `sizes` counts the parameters of each.
tmb_structure <- function(model) {
  made <- call_glmmtmb(model)
  check_tmb_pieces(made, model)
  pieces <- with_design(made[c("data.tmb", "parameters", "mapArg", "randomArg")], model)
  pieces$key <- c(cond = "beta", zi = "betazi",
                  disp = intersect(c("betad", "betadisp"), names(pieces$parameters)))
  for (part in names(model$parts)) pieces <- with_own_terms(pieces, model, part)
  pieces$structures <- Map(function(part) pieces$data.tmb[[paste0("terms", suffixes[[part]])]],
                           names(model$parts))
  pieces$sizes <- lapply(pieces$structures, function(s) as.integer(field(s, "blockNumTheta")))
  if (is.null(model$priors)) return(pieces)
  ranges <- mapply(prior_range, model$priors$class, model$priors$coef, list(model), list(pieces))
  pieces$data.tmb$prior_elstart <- as.integer(ranges[1, ])
  pieces$data.tmb$prior_elend <- as.integer(ranges[2, ])
  pieces
}

# glmmTMB's own set-up, on generated columns in `scope`, with an intercept in place of the design.
call_glmmtmb <- function(model) {
  scope <- new.env(parent = asNamespace("glmmTMB"))
  scope$data <- list(y_ = outcome(model))
  side <- function(name) tmb_side(model, name, scope)
  call <- bquote(glmmTMB(y_ ~ .(side("cond")), ziformula = ~ .(side("zi")),
                         dispformula = ~ .(side("disp")), data = data, family = family,
                         REML = .(model$reml), sparseX = c(cond = TRUE), doFit = FALSE))
  scope$data <- as_frame(scope$data)
  # The likelihood needs only the two names. The response has been checked already.
  scope$family <- structure(list(family = model$family$r_name, link = model$link,
                                 linkfun = identity, variance = identity), class = "family")
  if (!is.null(model$priors)) {
    call$priors <- data.frame(prior = model$priors$prior, coef = "1",
                              class = sub("_(sd|cor)$", "", model$priors$class))
  }
  if ("rank_check" %in% names(formals(glmmTMB::glmmTMBControl))) {
    call$control <- quote(glmmTMBControl(rank_check = "skip"))
  }
  eval(call, scope)
}

# Put the weights and the sparse conditional design in place.
with_design <- function(pieces, model) {
  pieces$data.tmb$weights <- model$weights
  pieces$data.tmb$XS <- model$parts$cond$X
  pieces$parameters$beta <- rep(pieces$parameters$beta[1], ncol(model$parts$cond$X))
  if (!length(unlist(pieces$parameters))) {
    # TMB crashes on a model with no parameter at all, so it gets one that does nothing.
    pieces$data.tmb$XS <- zeros(length(model$y), 1)
    pieces$parameters$beta <- 0
    pieces$randomArg <- NULL
  }
  pieces
}

# Before 1.1.9 the Gaussian dispersion was a log variance. Here it is a log SD on every version.
logs_variance <- function(model) {
  model$family$name == "gaussian" && package_version(getNamespaceVersion("glmmTMB")) < "1.1.9"
}

# Add a part's columns to `scope`, and return the right side of its formula.
tmb_side <- function(model, name, scope) {
  part <- model$parts[[name]]
  if (is.null(part)) return(if (name == "disp") 1 else 0)
  times <- 1 + (name == "disp" && logs_variance(model))
  known <- as.name(paste0("o", name, "_"))
  scope$data[[known]] <- part$offset * times
  side <- 1
  if (name != "cond") {
    columns <- as.name(paste0("X", name, "_"))
    # glmmTMB takes a part with no columns for no part at all, so it gets one column of zeros.
    scope$data[[columns]] <- if (ncol(part$X)) dense_design(model, part$X) * times else
      matrix(0, nrow(part$X), 1)
    side <- call("+", 0, columns)
  }
  side <- call("+", side, call("offset", known))
  own <- which(field(model$blocks, "part") == name)
  for (i in own[unique(stand_ins(model$blocks[own]))]) {
    side <- call("+", side, tmb_term(model$blocks[[i]], i, scope))
  }
  side
}

# Add a random term's columns to `scope`, and return the term.
tmb_term <- function(block, i, scope) {
  if (has_own_columns(block)) return(placeholder_term(block, i, scope))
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
