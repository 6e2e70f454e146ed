# The model object that plain R makes for a fit. The steps arrive as trees of values.

task_export <- function(request) {
  need(request$package)
  # Outside a UTF-8 locale R would turn an accented column name into <U+00E9>.
  before <- Sys.getlocale("LC_CTYPE")
  on.exit(Sys.setlocale("LC_CTYPE", before))
  for (locale in c("C.UTF-8", "en_US.UTF-8")) if (!l10n_info()$`UTF-8`) quietly(Sys.setlocale("LC_CTYPE", locale))
  best <- failure <- NULL
  for (steps in request$attempts) {
    env <- export_scope(request)
    run <- function() for (step in c(request$records, steps)) eval(from_tree(step), env)
    failure <- tryCatch(if (request$package == "mgcv") with_mgcv(run()) else run(), error = identity)
    if (inherits(failure, "error")) next
    value <- as.double(eval(from_tree(request$measure), env))
    gap <- if (is.finite(value)) abs(value - request$value) else Inf
    if (is.null(best) || gap < best$gap) best <- list(fit = env$fit, value = value, gap = gap)
    # The formulas keep this environment, where emmeans finds the records. It needs no more.
    rm(list = intersect(c("fit", "fit_presence", "fit_positive"), ls(env)), envir = env)
    if (gap < request$tolerance) break
  }
  if (is.null(best)) stop(failure)
  halves <- is.list(best$fit) && !is.object(best$fit)
  saveRDS(if (halves) lapply(best$fit, without_start) else without_start(best$fit), request$path)
  best$value
}

# R saves a namespace as its name alone, so nothing of the worker's goes into the file.
export_scope <- function(request) {
  env <- new.env(parent = asNamespace(request$package))
  for (name in names(request$functions)) env[[name]] <- find_function(name, request$functions[[name]])
  for (name in request$helpers) env[[name]] <- `environment<-`(get(name), asNamespace("stats"))
  env
}

# Starting values left in the call would stop update() from changing the formula.
without_start <- function(fit) {
  if (inherits(fit, "glmmTMB") && is.null(fit$call$map)) fit$call$start <- NULL
  fit
}

# A file in this script's folder, whether the script is run by Rscript or by source().
beside_script <- function(name) {
  sourced <- Filter(is.character, lapply(sys.frames(), function(frame) frame$ofile))
  run <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
  path <- file.path(dirname(c(unlist(rev(sourced)), run, ".")[1]), name)
  if (file.exists(path)) path else name
}

# The Bell family, as glmmTMB's bell() gives it, but with its own link too and no need of gsl.
bell_family <- function(link) {
  lambert <- function(mu) Reduce(function(w, step) w * (1 + log(mu / w)) / (1 + w), 1:8, log1p(mu))
  functions <- if (link != "lambertW") make.link(link) else list(
    linkfun = function(mu) log(lambert(mu)), linkinv = function(eta) exp(eta + exp(eta)),
    mu.eta = function(eta) exp(eta + exp(eta)) * (1 + exp(eta)))
  structure(c(list(family = "bell", link = link, variance = function(mu) mu * (1 + lambert(mu))), functions),
            class = "family")
}

# A smooth as a function of its variables, which gives its free columns or its penalised ones.
smooth_columns <- function(term, ..., knots = NULL) {
  frame <- function(...) setNames(data.frame(lapply(list(...), as.double)), term$term)
  basis <- mgcv::smoothCon(term, frame(...), knots, absorb.cons = TRUE)[[1]]
  mixed <- mgcv::smooth2random(basis, "", type = 2)
  maps <- lapply(list(mixed$Xf, mixed$rand[[1]]), function(X) {
    if (ncol(X)) unname(qr.coef(qr(basis$X, LAPACK = TRUE), X))
  })
  function(..., penalised = FALSE) mgcv::PredictMat(basis, frame(...)) %*% maps[[1 + penalised]]
}

# Penalised quasi-likelihood (Schall 1991): weighted linear mixed fits of the working response.
pql <- function(formula, family, REML, data, weights = 1) {
  y <- eval(formula[[2]], data, environment(formula))
  if (NCOL(y) == 2) {
    weights <- weights * rowSums(y)
    y <- y[, 1] / rowSums(y)
  }
  formula[[2]] <- quote(.working)
  scope <- environment(formula) <- new.env(parent = environment(formula))
  step <- bquote(lme4::lmer(.(formula), data = working, weights = .weight, REML = .(REML),
                            control = lme4::lmerControl(optimizer = "bobyqa", calc.derivs = FALSE)))
  eta <- family$linkfun((y + mean(y)) / 2)
  for (iteration in 1:100) {
    mu <- family$linkinv(eta)
    data$.working <- eta + (y - mu) / family$mu.eta(eta)
    data$.weight <- weights * family$mu.eta(eta)^2 / family$variance(mu)
    scope$working <- data
    fit <- eval(step, scope)
    move <- fitted(fit) - eta
    if (sqrt(sum(data$.weight * move^2)) / sigma(fit) < 1e-4) return(fit)
    while (!family$valideta(eta + move)) move <- move / 2
    eta <- eta + move
  }
  warning("PQL did not settle in 100 iterations.")
  fit
}
