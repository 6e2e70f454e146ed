# Random terms. A block is one term: d effects, with a design R, for each level of a group.

random_blocks <- function(term, part, request, data, env) {
  design <- learn_design(term$formula, data, env, request$contrasts)
  if (term$structure == "field") return(list(field_block(term, part, design, request)))
  rows <- design_matrix(design, checked_frame(design, data, env), request$n)
  label <- paste0(gsub(" ", "", deparse1(from_tree(term$formula))), "|", term$group)
  d <- ncol(rows$X)
  if (!d) fail("spec", "The random term (", label, ") has no effects. Write (1|", term$group, ").")
  if (d > if (term$structure == "us") 50 else 2000) {
    fail("data", "The model is too large: (", label, ") needs a ", d, " by ", d, " covariance ",
         "matrix. Use an interaction, as in (1|a:b), or a structure such as diag() or ar1().")
  }
  block <- c(term, list(part = part, term = term$position, label = label, design = design,
                        R = rows$X, names = rows$names))
  if (term$split) lapply(seq_len(d), column_block, block, rows$terms) else list(block)
}

# For an engine with no diagonal structure, each column of a double-bar term is a term. lme4's own
# || splits by term, and so leaves the columns of a factor correlated.
column_block <- function(j, block, terms) {
  name <- block$names[j]
  effect <- if (name == "(Intercept)") "1" else paste0("0+", gsub(" ", "", name))
  block$design[c("column", "whole_term")] <- list(j, name == terms[j])
  replace(block, c("label", "structure", "R", "names"),
          list(paste0(effect, "|", block$group), "us", block$R[, j, drop = FALSE], name))
}

# A field has an effect at each vertex of the mesh, and its rows interpolate between them.
field_block <- function(term, part, design, request) {
  mesh <- request$mesh
  c(term, list(part = part, term = term$position, design = design,
               R = columnwise(mesh$x, mesh$i, mesh$p, request$n),
               names = paste("vertex", seq_len(nrow(mesh$vertices)) - 1)))
}

smooth_block <- function(label, R, position, part) {
  list(part = part, term = 0L, label = label, group = label, design = list(smooth = position),
       R = R, names = paste0(label, ".", seq_len(ncol(R))), codes = rep(1L, nrow(R)),
       structure = "homdiag", one_sd = TRUE, by_distance = FALSE, even_steps = FALSE)
}

blocks_of <- function(blocks, part) Filter(function(block) block$part == part, blocks)

effect_counts <- function(blocks) vapply(blocks, function(b) ncol(b$R) * length(b$levels), 0L)

# The names by which fix= and start= know a term's parameters.
theta_labels <- function(block, count) {
  sprintf("theta%s_%s.%d", suffixes[[block$part]], block$label, seq_len(count))
}

# Z, with the effects of one level side by side. Levels that the fit did not see get no column.
block_matrix <- function(block) {
  R <- block$R
  d <- ncol(R)
  column <- (match(block$codes, block$levels)[R@i + 1L] - 1L) * d + entry_columns(R) + 1L
  sorted <- order(column, na.last = NA, method = "radix")
  ends <- cumsum(tabulate(column, d * length(block$levels)))
  columnwise(R@x[sorted], R@i[sorted], c(0, ends), nrow(R))
}

random_matrix <- function(blocks, n) {
  Reduce(cbind, lapply(blocks, block_matrix)) %or% zeros(n, 0)
}

# The term on some of the records, with the levels that occur in those.
block_rows <- function(block, rows) {
  if (!all(rows)) block[c("R", "codes")] <- lapply(block[c("R", "codes")], take_rows, rows)
  block$levels <- sort(unique(block$codes))
  block
}

with_levels <- function(block, used) {
  block$levels <- sort(unique(block$codes[used]))
  if (length(block$levels) < 2 && block$structure %in% c("us", "diag") && ncol(block$R) < 3) {
    fail("data", block$group, " has only one level among the records that inform the fit, so its ",
         "variance cannot be estimated. Remove (", block$label, ") from the formula.")
  }
  block
}

check_block <- function(block, model) {
  residual <- model$family$name == "gaussian" && anyNA(model$parts$disp$fixed) || model$pql
  saturated <- effect_counts(list(block)) >= length(block$codes)
  if (all(residual, saturated, block$part == "cond", block$structure == "us")) {
    fail("data", "(", block$label, ") has as many effects as there are records, so it cannot be ",
         "told from the residual. Remove it, or group more coarsely.")
  }
  empty <- diff(block$R@p) == 0
  if (block$even_steps && any(empty)) {
    fail("data", block$structure, "(", block$label, ") has no records for ",
         listing(block$names[empty]), " in this part of the model, and would close ",
         "the gap. Use ou(), which measures the distance between times.")
  }
}
