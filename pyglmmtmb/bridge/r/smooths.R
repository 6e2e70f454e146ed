# Smooths. mgcv builds each basis, which is then split into unpenalised columns, which join the
# fixed ones, and penalised columns, which are a random term with no groups.
#
# A learnt smooth is plain data:
#   expression   list(name = value, ...), which gives its variables for any records
#   basis        mgcv's smooth, from plain_smooth()
#   transform    its columns are PredictMat(basis) %*% transform, and the first `fixed` are free

smooth_key <- function(call) (names(call) %or% character(length(call)))[-1]

# Each term as a `call` that mgcv can read: in generated names, and with its options as values.
# A computed variable has one name in all the terms, so that mgcv sees which are nested.
read_smooths <- function(trees, data, env) {
  calls <- lapply(trees, from_tree)
  reads <- function(call) which(smooth_key(call) %in% c("", "by")) + 1
  written <- lapply(calls, function(call) as.list(call)[reads(call)])
  computed <- unique(Filter(is.call, as.list(do.call(c, written))))
  names(computed) <- sprintf("e%d_", seq_along(computed))
  name_of <- function(x) {
    if (is.call(x)) as.name(names(computed)[vapply(computed, identical, NA, x)]) else x
  }
  Map(function(call, variables) {
    names <- lapply(variables, name_of)
    call[reads(call)] <- names
    for (i in setdiff(seq_along(call)[-1], reads(call))) call[[i]] <- evaluate(call[[i]], data, env)
    frozen <- setNames(lapply(variables, row_wise, data, env), as.character(names))
    list(call = call, expression = to_tree(as.call(c(as.name("list"), frozen))),
         computed = vapply(computed, deparse1, ""))
  }, calls, written)
}

row_wise <- function(expr, data, env) {
  frozen <- freeze(expr, data, env)
  value <- evaluate(frozen, data, env)
  if (NCOL(value) > 1 || NROW(value) != length(data[[1]]) || is.character(value)) {
    fail("spec", deparse1(expr), " does not give a smooth one number for each record. ",
         "Compute it as a column first.")
  }
  if (is.call(expr)) check_row_by_row(frozen, expr, value, data, env)
  frozen
}

smooth_data <- function(smooth, data, env) {
  lapply(as.list(from_tree(smooth$expression))[-1], function(expr) {
    value <- evaluate(expr, data, env)
    if (is.factor(value)) value else as.double(value)
  })
}

# mgcv's label, with each computed variable as it was written.
smooth_label <- function(label, term) {
  Reduce(function(text, name) gsub(name, term$computed[[name]], text, fixed = TRUE),
         names(term$computed), label)
}

# mgcv's bases for a term. Its own errors do not say which term they are about.
construct_smooth <- function(term, columns, knots) {
  need("mgcv")
  call <- term$call
  tryCatch({
    spec <- eval(call, asNamespace("mgcv"))
    mgcv::smoothCon(spec, as_frame(columns), knots, absorb.cons = TRUE)
  }, error = function(e) {
    counts <- vapply(columns, function(x) length(unique(x)), 0)
    cause <- sub("[. ]*$", "", smooth_label(conditionMessage(e), term))
    fail("spec", "mgcv cannot build ", smooth_label(deparse1(call), term), ": ", cause, ". ",
         "The records of this part have ", listing(counts), " distinct values of ",
         smooth_label(listing(names(counts)), term), ". Choose a k that suits the basis ",
         "and is no higher than that, and any knots= so that they span the records.")
  })
}

# A smooth as glmmTMB has it, learnt from some `rows`, with one variance for its penalised columns.
learn_smooth <- function(term, rows, request, data, env) {
  columns <- lapply(smooth_data(term, data, env), `[`, rows)
  basis <- construct_smooth(term, columns, request$knots)[[1]]
  mixed <- if (length(basis$S) == 1) mgcv::smooth2random(basis, "", type = 2)
  label <- smooth_label(basis$label, term)
  if (length(mixed$rand) != 1) {
    fail("spec", "glmmTMB needs ", label, " to have exactly one penalty. Use engine='mgcv'.")
  }
  list(expression = term$expression, label = label, basis = stored_smooth(basis, columns),
       transform = unname(qr.coef(qr(basis$X, LAPACK = TRUE), cbind(mixed$Xf, mixed$rand[[1]]))),
       fixed = ncol(mixed$Xf))
}

# A smooth's unpenalised columns X and penalised columns R, from its distinct rows in slices.
smooth_rows <- function(smooth, data, env, training = NULL) {
  need("mgcv")
  if (is.null(smooth$basis)) smooth <- rebuilt_smooth(smooth, training, env)
  basis <- revived_smooth(smooth$basis)
  columns <- smooth_data(smooth, data, env)
  id <- row_groups(columns, length(columns[[1]]))
  distinct <- which(!duplicated(id))
  slices <- lapply(split(distinct, seq_along(distinct) %/% 2e4), function(rows) {
    t(mgcv::PredictMat(basis, as_frame(lapply(columns, `[`, rows))) %*% smooth$transform)
  })
  values <- matrix(as.double(unlist(slices, use.names = FALSE)), ncol(smooth$transform))
  fixed <- seq_len(nrow(values)) <= smooth$fixed
  lapply(list(X = fixed, R = !fixed), function(mine) {
    t(sparse(values[mine, , drop = FALSE])[, id, drop = FALSE])
  })
}

# Formats 1 and 2 keep a smooth's call, and its columns at a few `anchors` of the fitted records.
rebuilt_smooth <- function(smooth, training, env) {
  if (!identical(from_tree(smooth$expression)[[1]], as.name("s"))) refuse_smooth()
  term <- read_smooths(list(smooth$expression), training, env)[[1]]
  basis <- construct_smooth(term, smooth_data(term, training, env), NULL)[[1]]
  list(expression = term$expression, basis = plain_smooth(basis), fixed = smooth$fixed,
       transform = solve(basis$X[smooth$anchors, , drop = FALSE], smooth$values))
}

# Add the smooths of a part's design to its columns. `rows` gives a smooth's X and R.
with_smooths <- function(part, name, rows) {
  for (i in seq_along(part$design$smooths)) {
    smooth <- part$design$smooths[[i]]
    own <- rows(smooth)
    part$full <- cbind(part$full, own$X)
    part$names <- c(part$names, sprintf("%s%d", smooth$label, seq_len(smooth$fixed)))
    part$terms <- c(part$terms, rep(smooth$label, smooth$fixed))
    if (ncol(own$R)) part$penalised[[paste(i)]] <- smooth_block(smooth$label, own$R, i, name)
  }
  part$labels <- sprintf("%s%s", prefixes[[name]], part$names)
  part
}
