# Models with fields, by glmmTMB's own Laplace approximation: each field is a us() term whose SDs
# and correlations are a function of one SD and the range. It shares no code with the package.
# `tows`, `cells`, `vertices` and `triangles` are given. `report` gives the tables of a model.

corners <- as.matrix(triangles) + 1
places <- as.matrix(vertices)
d <- nrow(places)

# The stiffness by the cotangent formula.
mass <- numeric(d)
stiffness <- diag(0, d)
for (k in seq_len(nrow(corners))) {
  for (turn in list(1:3, c(2, 3, 1), c(3, 1, 2))) {
    at <- corners[k, turn]
    a <- places[at[2], ] - places[at[1], ]
    b <- places[at[3], ] - places[at[1], ]
    twice <- abs(a[1] * b[2] - a[2] * b[1])
    mass[at[1]] <- mass[at[1]] + twice / 6
    far <- at[2:3]
    stiffness[far, far] <- stiffness[far, far] + sum(a * b) / twice / 2 * c(1, -1, -1, 1)
  }
}

us_theta <- function(log_sd, log_range) {
  k2 <- 8 / exp(2 * log_range)
  precision <- k2^2 * diag(mass) + 2 * k2 * stiffness + stiffness %*% (stiffness / mass)
  covariance <- exp(2 * log_sd) * 4 * pi * k2 * solve(precision)
  root <- chol(cov2cor(covariance))
  c(log(diag(covariance)) / 2, sweep(root, 2, diag(root), "/")[upper.tri(root)])
}

with_weights <- function(frame) {
  frame$A <- t(vapply(seq_len(nrow(frame)), function(i) {
    for (k in seq_len(nrow(corners))) {
      shares <- solve(rbind(t(places[corners[k, ], ]), 1), c(frame$X[i], frame$Y[i], 1))
      if (min(shares) > -1e-10) return(replace(numeric(d), corners[k, ], shares))
    }
  }, numeric(d)))
  transform(frame, year = factor(frame$year), all = factor(1))
}

tows <- with_weights(tows)
cells <- with_weights(merge(cells, data.frame(year = levels(tows$year))))
x_cells <- model.matrix(~year, cells)
by_year <- lapply(levels(cells$year), function(year) cells$A * (cells$year == year))
z_cells <- do.call(cbind, c(list(cells$A), by_year))

slopes <- function(f, x) {
  sapply(seq_along(x), function(j) {
    step <- 1e-4 * (seq_along(x) == j)
    (f(x + step) - f(x - step)) / 2e-4
  })
}

# The last three of `par` are the two log SDs and the log range. `more` are other terms, after them.
solved <- function(response, family, more = "", data = tows, ...) {
  formula <- paste(response, "~ year + us(0 + A | all) + us(0 + A | year)", more)
  made <- glmmTMB::glmmTMB(as.formula(formula), data, family, doFit = FALSE, ...)
  obj <- TMB::MakeADFun(made$data.tmb, made$parameters, random = made$randomArg,
                        map = made$mapArg, DLL = "glmmTMB", silent = TRUE)
  own <- which(names(obj$par) == "theta")[seq_len(d * (d + 1))]
  k <- length(obj$par) - length(own)
  whole <- function(x) {
    fields <- c(us_theta(x[k + 1], x[k + 3]), us_theta(x[k + 2], x[k + 3]))
    replace(replace(obj$par, -own, x[seq_len(k)]), own, fields)
  }
  fn <- function(x) obj$fn(whole(x))
  gr <- function(x) as.vector(obj$gr(whole(x)) %*% slopes(whole, x))
  end <- nlminb(c(obj$par[-own], -0.5, -0.5, log(80)), fn, gr)
  covariance <- solve(optimHess(end$par, fn, gr))
  long <- function(x) {
    fn(x)
    obj$env$last.par
  }
  at <- long(end$par)
  rows <- matrix(0, nrow(cells), length(at))
  rows[, names(at) == "beta"] <- x_cells
  rows[, which(names(at) == "b")[seq_len(ncol(z_cells))]] <- z_cells
  inner <- rows[, obj$env$random]
  given_outer <- inner %*% solve(as.matrix(obj$env$spHess(at, random = TRUE)), t(inner))
  moves <- rows %*% slopes(long, end$par)
  list(loglik = -end$objective, eta = as.vector(rows %*% at), logs = end$par[k + 1:3],
       log_se = sqrt(diag(covariance))[k + 1:3],
       covariance = given_outer + moves %*% covariance %*% t(moves))
}

# Each year's total, from the halves of a model, which are named for their links.
report <- function(halves) {
  links <- lapply(names(halves), make.link)
  means <- Map(function(half, link) link$linkinv(half$eta), halves, links)
  amount <- Reduce(`*`, means) * cells$weight
  years <- model.matrix(~ 0 + year, cells)
  covariance <- Reduce(`+`, Map(function(half, link, mean) {
    gradient <- years * amount / mean * link$mu.eta(half$eta)
    t(gradient) %*% half$covariance %*% gradient
  }, halves, links, means))
  each <- function(key) unlist(lapply(halves, `[[`, key))
  list(loglik = sum(each("loglik")), totals = cbind(estimate = colSums(years * amount), covariance),
       fields = cbind(estimate = exp(each("logs")), log_se = each("log_se")))
}

models <- list(
  tweedie = function() list(log = solved("biomass", tweedie())),
  poisson = function() list(log = solved("count", poisson(), "+ (1 | vessel)")),
  nbinom2 = function() list(log = solved("clumped", nbinom2())),
  gamma = function() list(log = solved("size", Gamma("log"))),
  binomial = function() list(cloglog = solved("present", binomial("cloglog"))),
  gaussian = function() list(identity = solved("level", gaussian())),
  restricted = function() list(identity = solved("level", gaussian(), REML = TRUE)),
  delta = function() {
    list(log = solved("density", Gamma("log"), data = tows[tows$density > 0, ]),
         logit = solved("present", binomial()))
  }
)
