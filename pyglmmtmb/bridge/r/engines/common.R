# What more than one engine asks of a model.

is_linear <- function(model) model$family$name == "gaussian" && model$link == "identity"

# Whether the user has chosen the optimiser or its settings, which are then followed to the letter.
is_steered <- function(control) any(c("max_iter", "optCtrl", "optimizer") %in% names(control))

is_limited <- function(control) any(c("max_iter", "optCtrl") %in% names(control))

# An optimiser's settings, with the user's laid over them.
with_settings <- function(control, ...) utils::modifyList(list(...), as.list(control$optCtrl))

# The response as a formula takes it: successes and failures, where there are trials.
outcome <- function(model) {
  if (model$family$trials) round(cbind(model$y, 1 - model$y) * model$size) else model$y
}

as_frame <- function(columns) {
  structure(columns, class = "data.frame", row.names = c(NA, -NROW(columns[[1]])))
}

# A mean for each record that is near its value and inside the range of the link.
starting_mean <- function(model) {
  y <- model$y
  if (model$family$support[2] == 1) return((model$size * y + 0.5) / (model$size + 1))
  if (model$link == "identity" && model$family$support[1] < 0) return(y)
  (pmax(y, 0) + mean(pmax(y, 0))) / 2
}

link_has_units <- function(model) model$link %in% c("identity", "sqrt", "inverse")

# The size of the linear predictor: 1 on a log or logit scale, else that of the response.
predictor_unit <- function(model) {
  if (!link_has_units(model)) return(1)
  unit <- sd(make.link(model$link)$linkfun(starting_mean(model)))
  if (isTRUE(unit > 0)) unit else 1
}

# The dispersion coefficient is this multiple of log(phi), where Var(y) = phi V(mu).
dispersion_multiple <- function(model) switch(model$family$name, gaussian = 0.5, gamma = -1, 1)

check_memory <- function(model, bytes, advice) {
  if (bytes > model$memory) {
    fail("data", "The model is too large for this machine: it needs about ",
         signif(bytes / 2^30, 2), " GB and ", signif(model$memory / 2^30, 2), " GB is free. ",
         advice)
  }
}

dense_design <- function(model, X) {
  check_memory(model, 48 * prod(dim(X)), "Use engine='glmmtmb', which keeps the design sparse.")
  unname(as.matrix(X))
}
