# Formulas travel as trees of values, and are evaluated where only known functions exist.

task_parse <- function(request) {
  parsed <- tryCatch(parse(text = request$text, keep.source = FALSE),
                     error = function(e) fail("spec", conditionMessage(e)))
  if (length(parsed) != 1) fail("spec", "it is not one expression")
  to_tree(parsed[[1]])
}

to_tree <- function(x) {
  if (is.name(x)) return(list(name = as.character(x)))
  if (is.list(x)) x <- as.call(c(as.name("list"), x))
  if (!is.call(x)) return(list(value = if (!is.null(x)) as.vector(x)))
  arguments <- as.list(x)[-1]
  list(call = paste(deparse(x[[1]]), collapse = ""), args = lapply(unname(arguments), to_tree),
       names = names(arguments) %or% character(length(arguments)))
}

from_tree <- function(tree) {
  if (is.null(tree[["call"]])) {
    return(if (is.null(tree[["name"]])) tree[["value"]] else as.name(tree[["name"]]))
  }
  arguments <- lapply(tree$args, from_tree)
  if (any(nzchar(tree$names))) names(arguments) <- tree$names
  as.call(c(as.name(tree$call), arguments))
}

find_function <- function(name, package) {
  found <- quietly(if (nzchar(package)) getExportedValue(package, name) else
    get(name, globalenv(), mode = "function"))
  found %or% fail("spec", "R has no function ", name, ". Write it as 'package::", name,
                  "' in allow=, or define it in your .Rprofile.")
}

# An environment with the listed functions and nothing else: no workspace, no search path.
sandbox <- function(functions) {
  env <- new.env(parent = emptyenv())
  Map(function(name, from) delayedAssign(name, find_function(name, from), assign.env = env),
      names(functions), functions)
  env
}

# Columns arrive as doubles, logicals or level codes, under generated ASCII names.
read_columns <- function(columns) {
  Map(function(column, name) {
    if (!is.list(column)) return(column)
    labels <- paste0(sub("_$", "L", name), seq_len(column$levels), "_")
    structure(column$codes, levels = labels, class = "factor")
  }, columns, names(columns))
}

not_finite <- function(value) {
  bad <- if (is.numeric(value)) !is.finite(value) else is.na(value)
  which(if (is.matrix(bad)) rowSums(bad) > 0 else bad)
}

# Evaluate a model variable. If it is not finite, blame the innermost call that is not.
evaluate <- function(expr, data, env) {
  value <- tryCatch(suppressWarnings(eval(expr, data, env)), error = identity)
  failed <- inherits(value, "error")
  if (failed && inherits(value, "pg_error")) stop(value)
  rows <- if (!failed) not_finite(value)
  if (!failed && !length(rows)) return(value)
  if (is.call(expr)) for (inner in Filter(is.call, as.list(expr)[-1])) evaluate(inner, data, env)
  if (failed) {
    tied <- is.call(expr) && identical(expr[[1]], quote(cut)) && grepl("unique", conditionMessage(value))
    fail("spec", "R could not evaluate ", deparse1(expr), ": ", conditionMessage(value), ". ",
         if (tied) "Put the breaks inside unique()" else "Correct that term",
         ", or compute it as a column first.")
  }
  fail("undefined", deparse1(expr), rows = rows)
}

# cut(x, n) as cut.default does it: n equal classes, with the outer limits moved out by 0.1%.
freeze_cut <- function(expr, data, env) {
  evaluate(expr, data, env)
  full <- match.call(cut.default, expr)
  count <- eval(full$breaks, data, env)
  if (length(count) != 1) return(expr)
  ends <- range(eval(full$x, data, env))
  full$breaks <- seq.int(ends[1], ends[2], length.out = as.integer(count + 1))
  full$breaks[c(1, length(full$breaks))] <- ends + c(-1, 1) * diff(ends) / 1000
  full
}

task_evaluate <- function(request) {
  as.double(evaluate(from_tree(request$expression), read_columns(request$columns), sandbox(request$functions)))
}

# Write what a term learns from the data (a mean, knots, a polynomial basis) into the call.
# R does this for the outermost call alone, so that I(scale(x)^2) is wrong on new data.
freeze <- function(expr, data, env) {
  if (!is.call(expr)) return(expr)
  for (i in seq_along(expr)[-1]) if (is.call(expr[[i]])) expr[[i]] <- freeze(expr[[i]], data, env)
  name <- as.character(expr[[1]])
  if (name %in% c("mean", "median", "sd", "min", "max", "range", "quantile")) {
    return(unname(evaluate(expr, data, env)))
  }
  if (name == "cut") return(freeze_cut(expr, data, env))
  if (name == "poly") {
    # On one new row, poly(x, y, degree = 2) would take y for the degree; polym never does.
    value <- evaluate(expr, data, env)
    if (is.list(attr(value, "coefs")[[1]])) expr[[1]] <- as.name("polym")
    expr$coefs <- attr(value, "coefs")
    return(expr)
  }
  value <- quietly(eval(expr, data, env))
  if (!is.matrix(value)) return(expr)
  if (name == "scale") {
    frozen <- call("scale", match.call(scale, expr)$x, center = attr(value, "scaled:center") %or% FALSE,
                   scale = attr(value, "scaled:scale") %or% FALSE)
    return(if (ncol(value) == 1) call("c", frozen) else frozen)
  }
  if (name == "polym") replace(expr, "coefs", list(attr(value, "coefs"))) else
    makepredictcall(value, expr)
}
