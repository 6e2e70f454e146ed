# Which parameters a prior covers: the first and last, from 0, in their vector.
# glmmTMB's own look-up puts a prior for the second random term on the first term's parameter.

prior_range <- function(class, name, model, pieces) {
  if (class == "psi") return(c(0, length(pieces$parameters$psi) - 1))
  part <- if (grepl("_zi", class)) "zi" else if (grepl("_disp", class)) "disp" else "cond"
  if (startsWith(class, "fixef")) {
    own <- model$parts[[part]]
    labels <- substring(own$labels[own$kept], nchar(prefixes[[part]]) + 1)
    at <- prior_target(class, name, labels, model)
    return(if (length(at)) c(at, at) - 1 else c("(Intercept)" %in% labels, length(labels) - 1))
  }
  blocks <- blocks_of(model$blocks, part)
  at <- prior_target(class, name, as.character(field(blocks, "group")), model)
  variance_range(class, at, blocks, cumsum(pieces$sizes[[part]]))
}

# Which of the `labels` the prior's coef names; none if that is empty.
prior_target <- function(class, name, labels, model) {
  at <- which(given_values(list(names = name, values = 1), "", labels, model$dictionary) == 1)
  if (!length(labels) || nzchar(name) && length(at) != 1) {
    fail("spec", "A prior of class ", class, " matches nothing in the model. Its coef may be: ",
         listing(c("empty", labels), 30), ".")
  }
  at
}

# A term's parameters are its log SDs and then its correlations, up to its entry in `ends`.
variance_range <- function(class, at, blocks, ends) {
  if (!length(at) && length(blocks) > 1) {
    if (!grepl("_(sd|cor)$", class)) return(c(0, max(ends) - 1))
    fail("spec", "A prior of class ", class, " needs a coef that names its grouping factor.")
  }
  at <- max(at, 1)
  first <- c(0, ends)[at]
  sds <- if (blocks[[at]]$one_sd) 1 else ncol(blocks[[at]]$R)
  end <- if (endsWith(class, "_sd")) first + sds else ends[at]
  c(first + sds * endsWith(class, "_cor"), end - 1)
}
