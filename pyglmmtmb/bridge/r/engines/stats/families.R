# A model's family as glm takes it.

variance_power <- function(model) {
  switch(model$family$name, gaussian = 0, poisson = , quasipoisson = 1, gamma = 2,
         inverse_gaussian = 3, tweedie = model$power)
}

power_link <- function(theta) {
  structure(list(linkfun = function(mu) mu^theta, linkinv = function(eta) eta^(1 / theta),
                 mu.eta = function(eta) eta^(1 / theta - 1) / theta,
                 valideta = function(eta) all(is.finite(eta) & eta > 0), name = "power"),
            class = "link-glm")
}

link_of <- function(model) {
  if (model$link == "power") power_link(model$link_power) else make.link(model$link)
}

# The quasi-likelihood family with variance mu^power.
power_family <- function(power, link) {
  integral <- function(y, mu, a) if (a == 0) log(y / mu) else (y^a - mu^a) / a
  # lintr does not look inside a call of quasi().
  deviance <- function(y, mu, wt) { # nolint: object_usage_linter.
    2 * wt * pmax(ifelse(y == 0, 0, y * integral(y, mu, 1 - power)) - integral(y, mu, 2 - power), 0)
  }
  quasi(link, list(name = "power", varfun = function(mu) mu^power, dev.resids = deviance,
                   validmu = function(mu) all(is.finite(mu) & mu > 0),
                   initialize = expression(n <- rep.int(1, nobs), mustart <- (y + mean(y)) / 2)))
}

glm_family <- function(model) {
  link <- link_of(model)
  if (model$family$name == "tweedie") return(power_family(model$power, link))
  getExportedValue("stats", model$family$r_name)(link)
}

# Under a power link a log offset is an exposure, mu = E eta^(1/theta) (Candy's model 4).
# That is the model of y / E with prior weights E^(2 - lambda).
as_rate <- function(model) {
  exposure <- exp(model$whole$parts$cond$given_offset[model$whole$used])
  if (model$link != "power" || all(exposure == 1)) return(model)
  model$y <- model$y / exposure
  model$weights <- model$weights * exposure^(2 - variance_power(model))
  model$parts$cond$offset <- model$parts$cond$offset - log(exposure)
  model$rate <- TRUE
  model
}
