# Design rows. A design is plain data: terms with their constants, levels and contrasts.

most_columns <- 5000

design_terms <- function(design) terms(as.formula(call("~", from_tree(design$formula))))

# The formula less any variable that is in no term, as after `- area`, so that none seems to count.
without_removed <- function(formula) {
  model <- design_terms(list(formula = formula))
  labels <- attr(model, "term.labels")
  used <- if (length(labels)) sum(rowSums(attr(model, "factors")) > 0) else 0
  if (used == length(attr(model, "variables")) - 1) return(formula)
  to_tree(str2lang(paste(c(attr(model, "intercept"), labels), collapse = " + ")))
}

learn_design <- function(formula, data, env, contrasts) {
  design <- list(formula = without_removed(formula))
  expressions <- as.list(attr(design_terms(design), "variables"))[-1]
  design$variables <- lapply(expressions, function(expr) {
    frozen <- freeze(expr, data, env)
    value <- evaluate(frozen, data, env)
    if (NROW(value) != length(data[[1]])) {
      fail("spec", deparse1(expr), " does not give one value per record. Remove it from the formula.")
    }
    if (is.call(expr)) check_row_by_row(frozen, expr, value, data, env)
    levels <- if (is.logical(value)) c("FALSE", "TRUE") else if (!is.numeric(value)) {
      if (is.name(expr)) levels(value) else levels(droplevels(as.factor(value)))
    }
    if (length(levels) == 1) {
      fail("data", deparse1(expr), " has only one level in these records. Remove it from the formula.")
    }
    list(label = deparse1(expr), expression = to_tree(frozen), levels = as.character(levels),
         unfrozen = if (!identical(frozen, expr)) to_tree(expr),
         contrast = contrasts[[deparse1(expr)]] %or% list(kind = "treatment", base = 1L))
  })
  design
}

# A term must give a record the same value alone as among all records, or predictions are wrong.
check_row_by_row <- function(frozen, expr, value, data, env) {
  n <- NROW(value)
  for (rows in list(unique(ceiling(n * c(0.9, 0.1, 0.5, 0.3, 0.7))), n)) {
    again <- quietly(eval(frozen, lapply(data, take_rows, rows), env))
    before <- take_rows(value, rows)
    same <- if (is.numeric(value)) all.equal(as.vector(again), as.vector(before), tolerance = 1e-6) else
      identical(as.character(again), as.character(before))
    if (!isTRUE(same)) {
      fail("spec", deparse1(expr), " depends on all the records at once, so it would mean something ",
           "else in a prediction. Give it fixed constants, or compute it as a column first.")
    }
  }
}

contrast_matrix <- function(variable) {
  levels <- variable$levels
  contrast <- variable$contrast
  switch(contrast$kind,
         treatment = contr.treatment(levels, base = contrast$base),
         SAS = contr.SAS(levels), sum = contr.sum(levels), helmert = contr.helmert(levels),
         poly = contr.poly(length(levels)), matrix = contrast$matrix)
}

design_frame <- function(design, data, env) {
  frame <- lapply(design$variables, function(variable) {
    value <- evaluate(from_tree(variable$expression), data, env)
    if (!length(variable$levels)) return(if (is.matrix(value)) value else as.double(value))
    if (identical(levels(value), variable$levels) && !is.ordered(value)) return(value)
    coded <- factor(as.character(value), levels = variable$levels)
    if (anyNA(coded)) {
      fail("data", variable$label, " takes the value ", listing(unique(value[is.na(coded)])),
           ", which the fit never saw. Choose a value that is in the data (at= in an index). ",
           "For an empty cell of interaction(a, b), write a*b, to which empty= applies.")
    }
    coded
  })
  setNames(frame, unlist(field(design$variables, "label")))
}

# The design's frame. One too wide to be held is refused before R tries to allocate its matrix.
checked_frame <- function(design, data, env) {
  frame <- design_frame(design, data, env)
  used <- attr(design_terms(design), "factors")
  if (!length(used)) return(frame)
  widths <- vapply(frame, function(value) if (is.factor(value)) nlevels(value) else NCOL(value), 0)
  for (name in names(frame)[vapply(frame, function(value) nlevels(value) >= max(NROW(value), 2), NA)]) {
    fail("data", "The model is too large: ", name, " has a level for every record, so nothing is left to ",
         "estimate the error. If it is an identifier, remove it. If it is a measurement, convert it to numbers.")
  }
  columns <- apply(used > 0, 2, function(inside) prod(widths[inside]))
  if (sum(columns) > most_columns) {
    widest <- names(which.max(columns))
    fail("data", "The model is too large: ", widest, " needs ", counted(max(columns)),
         " coefficients, and the limit in all is ", counted(most_columns), ". If it is an identifier, ",
         "fit it as a random term, (1|", widest, "). If it is a measurement, convert it to numbers.")
  }
  frame
}

# R's own model.matrix, on the distinct rows and a slice at a time, so no dense copy is ever whole.
design_matrix <- function(design, frame, n) {
  model <- design_terms(design)
  factors <- vapply(frame, is.factor, NA)
  contrasts <- setNames(lapply(design$variables[factors], contrast_matrix), names(frame)[factors])
  build <- function(rows) {
    slice <- lapply(frame, take_rows, rows)
    for (name in names(contrasts)) attr(slice[[name]], "contrasts") <- contrasts[[name]]
    model.matrix(model, structure(slice, class = "data.frame", terms = model,
                                  row.names = c(NA, -length(rows))))
  }
  first <- build(1L)
  if (n * ncol(first) <= 2e5) {
    X <- sparse(unname(build(seq_len(n))))
  } else {
    id <- row_groups(frame, n)
    rows <- which(!duplicated(id))
    slices <- split(rows, ceiling(seq_along(rows) * ncol(first) / 4e6))
    slices <- lapply(slices, function(slice) t(sparse(unname(build(slice)))))
    X <- Matrix::sparseMatrix(
      i = unlist(lapply(slices, function(s) s@i), use.names = FALSE), index1 = FALSE,
      p = c(0L, cumsum(unlist(lapply(slices, function(s) diff(s@p)), use.names = FALSE))),
      x = unlist(lapply(slices, function(s) s@x), use.names = FALSE),
      dims = c(ncol(first), length(rows)))
    X <- t(if (length(rows) < n) X[, id, drop = FALSE] else X)
  }
  list(X = X, names = as.character(colnames(first)),
       terms = c("(Intercept)", attr(model, "term.labels"))[attr(first, "assign") + 1])
}

# A random term's rows. A column of a double-bar term may be a term of its own.
effect_rows <- function(design, data, env, n) {
  X <- design_matrix(design, design_frame(design, data, env), n)$X
  if (is.null(design[["column"]])) X else X[, design[["column"]], drop = FALSE]
}

offset_of <- function(offsets, data, env, n) {
  Reduce(`+`, lapply(offsets, function(tree) as.double(evaluate(from_tree(tree), data, env))), numeric(n))
}

# Rows of a fitted model for new records: X and the offset per part, and each random term's rows.
task_design <- function(request) {
  need("Matrix")
  env <- sandbox(request$functions)
  data <- read_columns(request$columns)
  n <- request$n
  training <- read_columns(request$training)
  lapply(request$parts, function(part) {
    frame <- design_frame(part$design, data, env)
    smooths <- lapply(part$design$smooths, smooth_rows, data, env, training)
    X <- Reduce(cbind, field(smooths, "X"), design_matrix(part$design, frame, n)$X)
    list(X = pack(X), offset = offset_of(part$offsets, data, env, n),
         pinned = pinned_rows(part$design$separated, frame, n),
         blocks = lapply(part$blocks, function(design) pack(
           if (is.null(design[["smooth"]])) effect_rows(design, data, env, n) else
             smooths[[design[["smooth"]]]]$R)))
  })
}
