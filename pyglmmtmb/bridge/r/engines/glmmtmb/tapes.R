# TMB's object for some data, starting values, map and random effects.
#
# Recording the tapes is half of a large fit. Lifted ones (joint.R) know nothing of the design, so
# models that differ only in their fixed terms have the same. A refit therefore leaves its tapes on
# the shelf, and the next takes them if all that they were recorded from is identical.

shelf <- new.env()

clear_shelf <- function() {
  if (!is.null(shelf$obj)) TMB::FreeADFun(shelf$obj)
  rm(list = ls(shelf), envir = shelf)
}

record_tapes <- function(taped) {
  obj <- TMB::MakeADFun(taped$data, taped$values, map = taped$map, random = taped$random,
                        silent = TRUE, DLL = "glmmTMB")
  # Freeing an object whose Hessian was never asked for would crash R.
  force(obj$env$spHess)
  if (TMB::openmp(DLL = "glmmTMB") > 1) check_threads(obj)
  obj
}

# The starting values in what comes from the shelf are those of an earlier fit.
shelved_tapes <- function(taped) {
  key <- c(replace(taped, "values", list(held_values(taped))), TMB::openmp(DLL = "glmmTMB"))
  if (!identical(key, shelf$key)) {
    clear_shelf()
    list2env(list(obj = record_tapes(taped), key = key), shelf)
  }
  shelf$obj
}

# A value that the map holds is a constant of the tapes. The others are blanked.
held_values <- function(taped) {
  Map(function(value, map) replace(value, if (is.null(map)) seq_along(value) else !is.na(map), 0),
      taped$values, lapply(names(taped$values), function(name) taped$map[[name]]))
}
