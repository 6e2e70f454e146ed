# The figures of a gam or bam fit, from mgcv's own predict, vcov and gam.vcomp.
# reference.R, which reads this file, has `rows` and the functions that lay a figure out.
# nolint start: object_usage_linter.

ridges <- function(fit) Filter(function(smooth) inherits(smooth, "random.effect"), fit$smooth)
columns_of <- function(smooth) smooth$first.para:smooth$last.para

# bam would round the new records' covariates, unless it is told not to.
exact <- function(fit, new, ...) {
  if (inherits(fit, "bam")) predict(fit, new, discrete = FALSE, ...) else predict(fit, new, ...)
}

# The means of new records with no random effects, and their covariance by the delta method.
gam_means <- function(fit, new) {
  if (inherits(fit, "delta")) return(delta_means(fit, new))
  X <- exact(fit, new, type = "lpmatrix")
  eta <- c(exact(fit, new))
  for (at in lapply(ridges(fit), columns_of)) {
    eta <- eta - c(X[, at] %*% coef(fit)[at])
    X[, at] <- 0
  }
  J <- X * fit$family$mu.eta(eta)
  list(fit = fit$family$linkinv(eta), V = J %*% vcov(fit) %*% t(J))
}

# The lognormal mean is exp(eta + s2 / 2), where s2 is a chi-squared estimate.
delta_means <- function(fit, new) {
  p <- gam_means(fit$presence, new)
  m <- gam_means(fit$positive, new)
  if (fit$positive$family$family == "gaussian") {
    s2 <- fit$positive$sig2
    m$fit <- exp(m$fit + s2 / 2)
    m$V <- (m$V + s2^2 / (2 * df.residual(fit$positive))) * tcrossprod(m$fit)
  }
  list(fit = p$fit * m$fit, V = p$V * tcrossprod(m$fit) + m$V * tcrossprod(p$fit))
}

# The index over areas with covariates at their means, and that over six weighted places.
gam_indices <- function(fit, data, by_area) {
  in_each_year <- function(places) {
    places[c("effort", "precision")] <- 1
    merge(places[names(places) != "year"], data.frame(year = sort(unique(data$year))))
  }
  areas <- transform(data[rep(1, 3), ], area = sort(unique(data$area)))
  for (name in c("x", "east", "north", "month")) areas[[name]] <- mean(data[[name]])
  absolute <- gam_means(fit, in_each_year(areas))
  cells <- gam_means(fit, in_each_year(data[rows, ]))
  A <- diag(nlevels(data$year)) %x% t(seq_along(rows))
  index <- c(A %*% cells$fit)
  J <- (A - outer(index, colSums(A)) / sum(index)) / mean(index)
  rbind(if (by_area) averaged(in_each_year(areas), absolute$fit, absolute$V),
        figure("index over places", levels(data$year), index / mean(index),
               sqrt(diag(J %*% cells$V %*% t(J)))))
}

# gam.vcomp fails on a smooth with no penalty, and from bam's Hessian it takes off the rows of the
# family's parameters, which only gam's has.
standard_deviations <- function(fit) {
  fit$smooth <- Filter(function(smooth) length(smooth$S), fit$smooth)
  if (inherits(fit, "bam")) fit$family$n.theta <- 0
  utils::capture.output(table <- gam.vcomp(fit))
  as.matrix(if (is.list(table)) table$vc else table)
}

ridge_figures <- function(smooth, number, fit, part) {
  at <- columns_of(smooth)
  groups <- Filter(function(name) is.factor(fit$model[[name]]), smooth$term)
  levels <- do.call(paste, c(expand.grid(lapply(fit$model[groups], levels)), sep = ":"))
  slope <- c(setdiff(c(smooth$term, smooth$by), c(groups, "NA")), "(Intercept)")[1]
  sd <- standard_deviations(fit)[smooth$label, ]
  rbind(figure("random effect", paste(part, paste(groups, collapse = ":"), levels, slope),
               coef(fit)[at], sqrt(diag(vcov(fit)))[at]),
        variances(part, list(matrix(sd[1]^2)), length(at), number - 1),
        if (length(sd) == 3) {
          figure("log SD", number, log(sd[1]), log(sd[3] / sd[1]) / qnorm(0.975))
        })
}

gam_part <- function(fit, part = "cond", first = 0) {
  random <- Map(ridge_figures, ridges(fit), first + seq_along(ridges(fit)), list(fit), part)
  rbind(coefficients(part, summary(fit)$p.table, if (part == "cond") vcov(fit)),
        do.call(rbind, random))
}

gam_family <- function(fit) {
  theta <- if (inherits(fit$family, "extended.family")) fit$family$getTheta(TRUE)
  values <- switch(
    tolower(sub("[ (].*", "", fit$family$family)),
    gaussian = , gamma = c(sigma = sqrt(fit$sig2)), poisson = , binomial = NULL,
    negative = c(theta = theta), beta = c(phi = theta), scaled = c(df = theta[1], sigma = theta[2]),
    c(phi = fit$sig2, power = theta)
  )
  family_parameters(values, nobs(fit))
}

likelihood <- function(value, df) {
  if (!is.na(value)) {
    rbind(figure("loglik", "loglik", value), figure("degrees of freedom", 1, df, 1, real = FALSE))
  }
}

gam_report <- function(fit, data) {
  random <- vapply(ridges(fit), function(smooth) smooth$label, "")
  each <- function(type) {
    at_rows <- function(...) exact(fit, data[rows, ], type = type, se.fit = TRUE, ...)
    rbind(predicted(paste(type, "with"), at_rows()),
          predicted(paste(type, "without"), at_rows(exclude = if (length(random)) random)))
  }
  rbind(likelihood(logLik(fit), attr(logLik(fit), "df")), gam_part(fit), gam_family(fit),
        each("link"), each("response"), gam_indices(fit, data, "area" %in% all.vars(fit$pterms)))
}

delta <- function(presence, positive) {
  structure(list(presence = presence, positive = positive, call = presence$call), class = "delta")
}

delta_report <- function(fit, data) {
  both <- lapply(fit[1:2], logLik)
  jacobian <- if (fit$positive$family$family == "gaussian") sum(fit$positive$y) else 0
  some <- gam_means(fit, data[rows, ])
  rbind(likelihood(sum(unlist(both)) - jacobian, sum(sapply(both, attr, "df"))),
        gam_part(fit$positive), gam_family(fit$positive),
        gam_part(fit$presence, "presence", length(ridges(fit$positive))),
        predicted("response without", list(fit = some$fit, se.fit = sqrt(diag(some$V)))),
        gam_indices(fit, data, TRUE))
}

.S3method("report", "gam", gam_report)
.S3method("report", "delta", delta_report)
# nolint end
