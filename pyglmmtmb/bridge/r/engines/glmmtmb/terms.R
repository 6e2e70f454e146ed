# Terms that no formula of glmmTMB's can write, and parameters that several terms share.
#
# Where there are fields, `ids` has, for each entry of a vector of variance parameters, the position
# of the entry that stands for it: itself, or an earlier one with which it is shared.

# A single effect is among them only because glmmTMB is slow to build its columns.
has_own_columns <- function(block) {
  block$term == 0 || is_field(block) || block$structure == "us" && ncol(block$R) == 1
}

# For each of a part's terms, the one that is written for it. One placeholder serves all but fields.
stand_ins <- function(blocks) {
  alike <- vapply(blocks, function(block) has_own_columns(block) && !is_field(block), NA)
  replace(seq_along(blocks), alike, which(alike)[1])
}

# Give each term its own copy of what glmmTMB made for its stand-in.
with_copied_terms <- function(pieces, written, key) {
  check_tmb_terms(pieces, key, length(unique(written)))
  made <- match(written, unique(written))
  terms <- pieces$data.tmb[[key("terms")]]
  at <- unlist(runs(as.integer(field(terms, "blockNumTheta")))[made])
  pieces$data.tmb[[key("terms")]] <- terms[made]
  pieces$parameters[[key("theta")]] <- pieces$parameters[[key("theta")]][at]
  held <- is.na(pieces$mapArg[[key("theta")]][at])
  if (length(held)) pieces$mapArg[[key("theta")]] <- factor(replace(seq_along(at), held, NA))
  pieces
}

# What stands for such a term in glmmTMB's formula.
placeholder_term <- function(block, i, scope) {
  group <- paste0("g", i, "_")
  scope$data[[group]] <- factor(integer(length(block$codes)))
  if (!is_field(block)) return(bquote(us(1 | .(as.name(group)))))
  place <- paste0("R", i, "_")
  scope$data[[place]] <- glmmTMB::numFactor(rep_len(1:2, length(block$codes)))
  bquote(exp(.(as.name(place)) + 0 | .(as.name(group))))
}

# Give a part's placeholders their sizes and parameters, and their columns in Z. A smooth becomes a
# random intercept with a level for each of its columns, which is homdiag's likelihood. So does a
# field, with a range that glmmTMB has no use for; laplace.R adds what joins its vertices.
with_own_terms <- function(pieces, model, part) {
  key <- function(name) paste0(name, suffixes[[part]])
  blocks <- blocks_of(model$blocks, part)
  if (!any(vapply(blocks, has_own_columns, NA))) return(pieces)
  pieces <- with_copied_terms(pieces, stand_ins(blocks), key)
  terms <- pieces$data.tmb[[key("terms")]]
  pieces$data.tmb[[key("terms")]][] <- Map(function(block, term) {
    if (has_own_columns(block)) term$blockReps <- effect_counts(list(block))
    if (is_field(block)) term[c("blockSize", "dist")] <- list(1L, matrix(0))
    term
  }, blocks, terms)
  pieces$data.tmb[[key("Z")]] <- random_matrix(blocks, length(model$y))
  pieces$parameters[[key("b")]] <- numeric(sum(effect_counts(blocks)))
  if (!has_fields(list(blocks = blocks))) return(pieces)
  pieces$elements <- model$elements
  with_one_range(pieces, blocks, runs(as.integer(field(terms, "blockNumTheta"))), key)
}

# List where each of a part's `fields` lies in TMB's vectors, and let them share a range.
# What glmmTMB holds of other terms stays held.
with_one_range <- function(pieces, blocks, thetas, key) {
  fields <- Map(function(block, b, theta) {
    list(b_key = key("b"), b = b, theta_key = key("theta"), theta = theta,
         count = length(block$levels))
  }, blocks, runs(effect_counts(blocks)), thetas)[vapply(blocks, is_field, NA)]
  rely_on(all(lengths(field(fields, "theta")) == 2), "glmmTMB", "exp() has an SD and a range")
  ranges <- vapply(field(fields, "theta"), `[`, 0, 2)
  ids <- replace(seq_along(unlist(thetas)), ranges, ranges[1])
  pieces$mapArg[[key("theta")]] <- factor(replace(ids, is.na(pieces$mapArg[[key("theta")]]), NA))
  pieces$ids[[key("theta")]] <- ids
  replace(pieces, "fields", list(c(pieces$fields, fields)))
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
  for (key in names(pieces$ids)) values[[key]] <- values[[key]][pieces$ids[[key]]]
  values
}

# Each random term's parameters, numbered among those of all the parts.
term_parameters <- function(pieces) {
  before <- 0
  do.call(c, unname(Map(function(sizes, part) {
    key <- paste0("theta", suffixes[[part]])
    numbers <- for_each_entry(before + seq_along(shown_entries(pieces, key)), pieces, key)
    before <<- before + length(shown_entries(pieces, key))
    lapply(runs(sizes), function(at) numbers[at])
  }, pieces$sizes, names(pieces$sizes))))
}
