# Plain R's side of the parity grid. Nothing here comes from the package.
#   Rscript reference.R MODELS.R FOLDER CASE...
suppressWarnings(suppressMessages({
  library(glmmTMB)
  library(lme4)
  library(splines)
}))
arguments <- commandArgs(TRUE)
folder <- arguments[2]
options(contrasts = c("contr.treatment", "contr.poly"))
emmeans::emm_options(lmer.df = "asymptotic", msg.interaction = FALSE, msg.nesting = FALSE)

read <- function(name) read.csv(file.path(folder, paste0(name, ".csv")), stringsAsFactors = TRUE)
for (name in c("hauls", "few", "large", "gappy", "grounds")) assign(name, transform(read(name), year = factor(year)))
survey <- transform(read("survey"), time = factor(time))
rows <- c(0, 7, 19, 42, 77, 101) + 1
version <- packageVersion("glmmTMB")

# `se` is a standard error if `real`, and otherwise a lower bound on one.
figure <- function(quantity, name, value, se = NA, real = TRUE) {
  if (length(value)) data.frame(quantity, name, value = as.vector(value), se = as.vector(se), real, row.names = NULL)
}

covariance <- function(quantity, V, names = seq_along(V)) {
  figure(quantity, names, as.matrix(V), sqrt(outer(diag(V), diag(V))), real = FALSE)
}

coefficients <- function(part, table, V = NULL) {
  known <- is.finite(table[, 2]) & table[, 2] > 0
  names <- rownames(table)[known]
  rbind(figure("coefficient", paste(part, names), table[known, 1], table[known, 2]),
        if (!is.null(V)) covariance("covariance", V[names, names, drop = FALSE], c(t(outer(names, names, paste)))))
}

effects <- function(part, table) {
  table <- table[!grepl("^(dummy|s\\()", table$grpvar) & !grepl("^dummy", table$term), ]
  # A distance structure names an effect by its column, then its coordinates.
  term <- sub("^when", "numFactor(day)", sub("^where", "numFactor(east, north)", table$term))
  figure("random effect", paste(part, table$grpvar, table$grp, term), table$condval, table$condsd, is.null(table$real))
}

# No variance is known better than from its q effects themselves, to a share of sqrt(2 / q).
variances <- function(part, matrices, q, first = 0) {
  do.call(rbind, Map(function(S, i, q) {
    figure("variance component", paste(part, first + i, seq_along(S)), S, sqrt(outer(diag(S), diag(S)) * 2 / q), real = FALSE)
  }, matrices, seq_along(matrices), q))
}

family_parameters <- function(values, n) {
  figure("family parameter", names(values), values, abs(values) / sqrt(2 * n), real = FALSE)
}

predicted <- function(name, p, real = TRUE) figure("prediction", paste(name, seq_along(p$fit)), p$fit, p$se.fit, real)

has_cells <- function(fit) all(c("year", "area") %in% all.vars(formula(fit)))

marginal_means <- function(fit) {
  if (!has_cells(fit)) return(NULL)
  each <- emmeans::emmeans(fit, c("year", "area"), offset = 0)
  # emmeans knows a link by its name, and a power has none.
  if (startsWith(family(fit)$link, "mu^")) each <- update(each, tran = family(fit))
  table <- summary(emmeans::emmeans(emmeans::regrid(each), "year"))
  table <- table[!is.na(table$SE), ]
  figure("marginal mean", table$year, table[[2]], table$SE)
}

# Each year's mean over areas at unit effort, from glmmTMB's own predictions and their covariance.
cells <- function(data) {
  expand.grid(year = sort(unique(data$year)), area = sort(unique(data$area)), x = mean(data$x), effort = 1,
              vessel = NA, port = NA, trip = NA, w = 1, trials = 1, precision = 1)
}
population <- function(fit, new, type = "response") predict(fit, new, type = type, re.form = NA, se.fit = TRUE, cov.fit = TRUE)
averaged <- function(grid, mean, V) {
  A <- t(model.matrix(~ 0 + year, grid)) / nlevels(grid$area)
  figure("index", levels(grid$year), A %*% mean, sqrt(diag(A %*% V %*% t(A))))
}

# E(y) = P(y = 1) + P(0 < y < 1) mu, by the delta method in the coefficients and cut points.
ordered_beta_means <- function(fit, grid) {
  means <- function(par) {
    eta <- drop(model.matrix(~ year + area + x, grid) %*% par[names(par) == "beta"])
    above <- plogis(outer(eta, par[names(par) == "psi"], "-"))
    above[, 2] + (above[, 1] - above[, 2]) * plogis(eta)
  }
  par <- fit$sdr$par.fixed
  J <- apply(diag(1e-5, length(par)), 2, function(step) (means(par + step) - means(par - step)) / 2e-5)
  averaged(grid, means(par), J %*% fit$sdr$cov.fixed %*% t(J))
}

tmb_parts <- function(fit, names = c(cond = "cond", zi = "zi", disp = "disp"), first = 0) {
  # Until 1.1.9 a Gaussian dispersion was a log variance.
  old <- family(fit)$family == "gaussian" && version < "1.1.9"
  found <- NULL
  modes <- if (length(fit$obj$env$random)) as.data.frame(ranef(fit))
  for (part in names(names)) {
    beta <- na.omit(fixef(fit)[[part]])
    errors <- summary(fit$sdr)
    errors <- errors[rownames(errors) %in% switch(part, cond = "beta", zi = "betazi", disp = c("betad", "betadisp")), , drop = FALSE]
    if (nrow(errors)) {
      held <- fit$modelInfo$map[[rownames(errors)[1]]]
      rownames(errors) <- names(beta)[if (is.null(held)) TRUE else !is.na(held)]
      found <- rbind(found, coefficients(names[[part]], errors / (1 + (old && part == "disp")),
                                         if (names[[part]] == "cond") vcov(fit)$cond))
    }
    terms <- fit$modelInfo$reStruc[[paste0(part, "ReStruc")]]
    if (!length(terms)) next
    matrices <- Map(function(S, term) {
      d <- term$blockSize
      sd <- rep_len(attr(S, "stddev"), d)
      R <- attr(S, "correlation")
      if (names(term$blockCode) %in% c("diag", "homdiag")) R <- diag(d)
      if (length(R) == 1 && d > 1) R <- toeplitz(R[1]^(seq_len(d) - 1))
      R * tcrossprod(sd)
    }, VarCorr(fit)[[part]], terms)
    if (names(terms[[1]]$blockCode) == "rr" && version < "1.1.10") {
      # These versions give the latent variables in place of the effects, and no errors of those.
      loadings <- fit$obj$report(fit$fit$parfull)$fact_load[[1]]
      latent <- as.matrix(ranef(fit)$cond[[1]])[, seq_len(ncol(loadings))]
      modes <- transform(modes, condval = c(latent %*% t(loadings)), condsd = min(condsd), real = FALSE)
    }
    found <- rbind(found, variances(names[[part]], matrices, sapply(terms, function(term) term$blockSize * term$blockReps), first),
                   effects(names[[part]], modes[modes$component == part, ]))
    first <- first + length(terms)
  }
  found
}

tmb_family <- function(fit) {
  name <- sub("truncated_", "", family(fit)$family)
  constant <- identical(names(fixef(fit)$disp), "(Intercept)") && !length(fit$modelInfo$reStruc$dispReStruc)
  values <- if (constant) setNames(sigma(fit), switch(name, gaussian = , Gamma = , t = , lognormal = , skewnormal = "sigma", nbinom2 = "theta", "phi"))
  extra <- switch(name, tweedie = "power", t = "df", skewnormal = "shape", ordbeta = c("lower_cutoff", "upper_cutoff"))
  family_parameters(c(values, if (length(extra)) setNames(family_params(fit), extra)), nobs(fit))
}

report <- function(fit, data) UseMethod("report")

report.glmmTMB <- function(fit, data) {
  name <- family(fit)$family
  outer <- fit$sdr$par.fixed
  scale <- ifelse(names(outer) == "betad" & name == "gaussian" & version < "1.1.9", 0.5, 1)
  V <- fit$sdr$cov.fixed * tcrossprod(scale)
  new <- data[rows, ]
  zeros <- length(fixef(fit)$zi) || startsWith(name, "truncated")
  smooth <- any(grepl("^(s\\(|Xf)", names(fixef(fit)$cond)))
  # glmmTMB's "response" for ordbeta is the mean of the values between 0 and 1 alone.
  scales <- c("link", if (name != "ordbeta") "response")
  # Old versions cannot predict new records once they have dropped a column.
  dropped <- identical(data, gappy)
  at_rows <- function(type) {
    if (dropped) lapply(predict(fit, type = type, se.fit = TRUE), `[`, rows) else predict(fit, new, type = type, se.fit = TRUE)
  }
  found <- rbind(
    figure("loglik", "loglik", -fit$fit$objective), tmb_parts(fit), tmb_family(fit),
    figure("parameter", seq_along(outer), outer * scale, sqrt(diag(V))), covariance("full covariance", V),
    do.call(rbind, lapply(scales, function(type) predicted(paste(type, "with"), at_rows(type)))))
  if (name == "ordbeta") return(rbind(found, ordered_beta_means(fit, cells(data))))
  if (smooth || family(fit)$link == "lambertW") return(found)
  if (fit$modelInfo$REML) {
    # Under REML, predict(re.form = NA) estimates the coefficients again without the random terms.
    X <- getME(fit, "X")[rows, ]
    p <- list(fit = drop(X %*% fixef(fit)$cond), se.fit = sqrt(diag(X %*% vcov(fit)$cond %*% t(X))))
    return(rbind(found, predicted("link without", p), marginal_means(fit)))
  }
  if (!zeros || !has_cells(fit)) {
    return(rbind(found, if (!dropped) predicted("response without", population(fit, new)),
                 if (is.null(fit$modelInfo$map$beta)) marginal_means(fit)))
  }
  p <- population(fit, cells(data))
  rbind(found, averaged(cells(data), p$fit, p$cov.fit))
}

report.lm <- function(fit, data) {
  general <- inherits(fit, "glm")
  new <- data[rows, ]
  scale <- if (general) summary(fit)$dispersion else sigma(fit)^2
  name <- switch(family(fit)$family, gaussian = , Gamma = "sigma", Tweedie = ,
                 quasipoisson = , quasibinomial = , inverse.gaussian = "phi")
  rbind(if (!is.na(logLik(fit))) figure("loglik", "loglik", logLik(fit, REML = isTRUE(fit$restricted))),
        coefficients("cond", coef(summary(fit)), vcov(fit)),
        if (length(name)) family_parameters(setNames(if (name == "sigma") sqrt(scale) else scale, name), nobs(fit)),
        predicted("response with", predict(fit, new, type = "response", se.fit = TRUE)),
        if (general) predicted("link with", predict(fit, new, se.fit = TRUE)), marginal_means(fit))
}

report.merMod <- function(fit, data) {
  X <- getME(fit, "X")[rows, , drop = FALSE]
  se <- sqrt(diag(X %*% as.matrix(vcov(fit)) %*% t(X)))
  # lme4 sorts the terms by their number of levels; the grid's formulas are written in that order.
  matrices <- VarCorr(fit)
  rbind(figure("loglik", "loglik", logLik(fit)), coefficients("cond", coef(summary(fit)), as.matrix(vcov(fit))),
        effects("cond", as.data.frame(ranef(fit))), variances("cond", matrices, diff(getME(fit, "Gp"))),
        if (isLMM(fit)) family_parameters(c(sigma = sigma(fit)), nobs(fit)),
        predicted("link without", list(fit = predict(fit, re.form = NA)[rows], se.fit = se)),
        predicted("link with", list(fit = predict(fit)[rows], se.fit = se), real = FALSE), marginal_means(fit))
}

# A delta model, as list(presence, positive). The mean is p * m, and the two are independent.
report.list <- function(fit, data) {
  logged <- family(fit$positive)$family == "gaussian"
  tmb <- inherits(fit$positive, "glmmTMB")
  product <- function(new) {
    p <- linear(fit$presence, new)
    m <- linear(fit$positive, new)
    if (logged) {
      # m = exp(eta + s^2 / 2). In the ML fit, log s may be correlated with the coefficients.
      s <- sigma(fit$positive)
      m$eta <- m$eta + s^2 / 2
      m$X <- cbind(m$X, s^2 * if (version < "1.1.9") 0.5 else 1)
      m$V <- vcov(fit$positive, full = TRUE)[seq_len(ncol(m$X)), seq_len(ncol(m$X))]
    }
    mean <- plogis(p$eta) * exp(m$eta)
    A <- p$X * mean * plogis(-p$eta)
    B <- m$X * mean
    list(fit = mean, V = A %*% p$V %*% t(A) + B %*% m$V %*% t(B))
  }
  linear <- function(half, new) {
    terms <- delete.response(terms(half))
    frame <- model.frame(terms, new)
    X <- model.matrix(terms, frame)
    offset <- if (is.null(model.offset(frame))) 0 else model.offset(frame)
    list(X = X, eta = drop(X %*% if (tmb) fixef(half)$cond else coef(half)) + offset, V = if (tmb) vcov(half)$cond else vcov(half))
  }
  jacobian <- if (logged) sum(model.response(model.frame(fit$positive))) else 0
  grid <- product(cells(data))
  some <- product(data[rows, ])
  rbind(figure("loglik", "loglik", logLik(fit$presence) + logLik(fit$positive) - jacobian),
        if (tmb) rbind(tmb_parts(fit$positive), tmb_family(fit$positive),
                       tmb_parts(fit$presence, c(cond = "presence"), length(VarCorr(fit$positive)$cond)))
        else rbind(coefficients("cond", coef(summary(fit$positive)), vcov(fit$positive)),
                   coefficients("presence", coef(summary(fit$presence)))),
        predicted("response without", list(fit = some$fit, se.fit = sqrt(diag(some$V)))),
        averaged(cells(data), grid$fit, grid$V))
}

source(arguments[1])
figures <- lapply(arguments[-(1:2)], function(case) {
  found <- tryCatch(suppressWarnings(suppressMessages({
    fit <- eval(models[[case]], globalenv())
    report(fit, eval(getCall(if (is.object(fit)) fit else fit$presence)$data, globalenv()))
  })), error = function(e) figure("error", paste(conditionMessage(e), deparse(conditionCall(e))[1]), NA))
  cbind(case, found)
})
none <- cbind(case = "", figure("", "", 0))[0, ]
write.csv(do.call(rbind, c(list(none), figures)), file.path(folder, "figures.csv"), row.names = FALSE)
