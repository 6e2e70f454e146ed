# Terms that no formula of glmmTMB's can write, and parameters that several terms share.
#
# `ids` has, for each entry of a vector of variance parameters, the position of the entry that
# stands for it: itself, an earlier one with which it is shared, or NA if it is a constant.

has_own_columns <- function(block) block$term == 0 || is_field(block)

# What stands for such a term in glmmTMB's formula.
placeholder_term <- function(block, i, scope) {
  group <- paste0("g", i, "_")
  scope$data[[group]] <- factor(integer(length(block$codes)))
  if (!is_field(block) || !is.null(block$argument)) return(bquote(us(1 | .(as.name(group)))))
  place <- paste0("R", i, "_")
  scope$data[[place]] <- glmmTMB::numFactor(rep_len(1:2, length(block$codes)))
  bquote(mat(.(as.name(place)) + 0 | .(as.name(group))))
}

# Give a part's placeholders their sizes and parameters, and their columns in Z. A smooth becomes a
# random intercept with a level for each of its columns, which is homdiag's likelihood.
with_own_terms <- function(pieces, model, part) {
  key <- function(name) paste0(name, suffixes[[part]])
  blocks <- blocks_of(model$blocks, part)
  pieces$ids[[key("theta")]] <- seq_along(pieces$parameters[[key("theta")]])
  if (!any(vapply(blocks, has_own_columns, NA))) return(pieces)
  check_tmb_terms(pieces, key, length(blocks))
  terms <- pieces$data.tmb[[key("terms")]]
  held <- is.na(pieces$mapArg[[key("theta")]] %or% pieces$ids[[key("theta")]])
  made <- Map(function(block, term, at) {
    if (is_field(block)) return(field_term(block, term))
    if (block$term == 0) term$blockReps <- ncol(block$R)
    list(term = term, theta = pieces$parameters[[key("theta")]][at], free = at, held = held[at])
  }, blocks, terms, runs(as.integer(field(terms, "blockNumTheta"))))
  pieces$data.tmb[[key("terms")]][] <- field(made, "term")
  pieces$data.tmb[[key("Z")]] <- random_matrix(blocks, length(model$y))
  pieces$parameters[[key("b")]] <- numeric(sum(effect_counts(blocks)))
  pieces$parameters[[key("theta")]] <- unlist(field(made, "theta"))
  if (has_fields(list(blocks = blocks))) with_shared(pieces, made, key("theta")) else pieces
}

# Each field has one SD, and all have one range. What glmmTMB holds of other terms stays held.
with_shared <- function(pieces, made, key) {
  names <- unlist(Map(function(term, i) {
    ifelse(term$free %in% c("range", NA), term$free, paste(i, term$free))
  }, made, seq_along(made)))
  held <- unlist(lapply(made, function(term) term$held %or% logical(length(term$free))))
  pieces$ids[[key]] <- match(names, names, incomparables = NA)
  pieces$mapArg[[key]] <- factor(replace(pieces$ids[[key]], held, NA))
  pieces
}

# The entries of one of TMB's vectors that are parameters of the fit.
shown_entries <- function(pieces, key) {
  ids <- pieces$ids[[key]] %or% seq_along(pieces$parameters[[key]])
  which(ids == seq_along(ids))
}

# From a value for each parameter of the fit to one for each entry of TMB's vector.
for_each_entry <- function(values, pieces, key) {
  if (is.null(pieces$ids[[key]])) values else
    values[match(pieces$ids[[key]], shown_entries(pieces, key))]
}

with_ties <- function(values, pieces) {
  for (key in names(pieces$ids)) {
    values[[key]] <- filled(values[[key]][pieces$ids[[key]]], pieces$parameters[[key]])
  }
  values
}

# Each random term's parameters, numbered among those of all the parts.
term_parameters <- function(pieces) {
  before <- 0
  do.call(c, unname(Map(function(sizes, part) {
    key <- paste0("theta", suffixes[[part]])
    numbers <- for_each_entry(before + seq_along(shown_entries(pieces, key)), pieces, key)
    before <<- before + length(shown_entries(pieces, key))
    lapply(runs(sizes), function(at) unique(numbers[at][!is.na(numbers[at])]))
  }, pieces$sizes, names(pieces$sizes))))
}
