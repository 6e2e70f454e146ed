# The one entry point: run a task, and return its value, or its error, with all that R said.

run <- function(task, request) {
  notes <- list()
  watched$on <- isTRUE(request$watched)
  keep <- function(kind, restart) function(condition) {
    if (inherits(condition, "pg_note")) kind <- condition$kind
    notes[[length(notes) + 1]] <<- list(kind = kind, text = trimws(conditionMessage(condition)))
    tryInvokeRestart(restart)
  }
  describe <- function(e) {
    ours <- inherits(e, "pg_error")
    list(error = list(kind = if (is_breach(e)) "fit" else if (ours) e$kind else "r", text = conditionMessage(e),
                      rows = as.integer(if (ours) e$rows)))
  }
  answer <- tryCatch(
    withCallingHandlers(list(value = get(paste0("task_", task))(request)),
                        warning = keep("warning", "muffleWarning"),
                        message = keep("message", "muffleMessage")),
    error = describe)
  c(answer, list(notes = notes))
}

# Stop with one of the package's own errors: "spec", "data", "fit", "contract" or "unavailable".
fail <- function(kind, ..., rows = integer()) {
  stop(structure(list(message = paste0(...), call = NULL, kind = kind, rows = rows),
                 class = c("pg_error", "error", "condition")))
}

# Record something on the fit: "data" becomes a Python warning, "info" is only kept.
note <- function(kind, ...) {
  message(structure(list(message = paste0(...), call = NULL, kind = kind),
                    class = c("pg_note", "message", "condition")))
}

# Say how far a long task has come, in a file that the caller watches.
report_stage <- function(...) if (watched$on) cat(..., sep = "", file = file.path(Sys.getenv("TMPDIR"), "stage"))

watched <- new.env()

need <- function(package) {
  for (name in c("R", package)) need_version(name)
  loaded <- tryCatch(withCallingHandlers(loadNamespace(package), warning = function(w) {
    load_warnings$text <- c(load_warnings$text, conditionMessage(w))
    tryInvokeRestart("muffleWarning")
  }), error = identity)
  if (inherits(loaded, "error")) fail("unavailable", package, ": ", conditionMessage(loaded))
}

# Debian's own glmmTMB warns of a TMB mismatch and fits rightly, so these go to the doctor alone.
load_warnings <- new.env()

delayedAssign("versions", c(list(R = as.character(getRversion())), sapply(
  c("glmmTMB", "lme4", "mgcv", "TMB", "Matrix"), simplify = FALSE,
  function(name) tryCatch(as.character(utils::packageVersion(name)), error = function(e) ""))))

task_versions <- function(request) {
  for (package in request$load) need(package)
  list(versions = versions, warnings = as.character(load_warnings$text))
}

`%or%` <- function(value, otherwise) if (is.null(value)) otherwise else value

quietly <- function(expr) {
  tryCatch(suppressWarnings(expr), error = function(e) if (is_breach(e)) stop(e))
}

field <- function(items, name) lapply(items, `[[`, name)

listing <- function(values, most = 8) {
  shown <- paste(utils::head(values, most), collapse = ", ")
  if (length(values) > most) paste(shown, "and", length(values) - most, "more") else shown
}

counted <- function(n) format(n, big.mark = ",", scientific = FALSE, trim = TRUE)
