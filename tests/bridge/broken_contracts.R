# An .Rprofile that changes R's packages as a future release might. The file that BREACH names says
# which change is in force, so that one worker can meet them all.
breach <- function(name) identical(readLines(Sys.getenv("BREACH")), name)
wrap <- function(package, name, change) {
  setHook(packageEvent(package, "onLoad"), function(...) {
    space <- asNamespace(package)
    original <- space[[name]]
    unlockBinding(name, space)
    space[[name]] <- if (name != "MakeADFun") function(...) change(original(...)) else
      function(data, ...) change(original(misread(data), ...))
  })
}
# Entries that keep their names and change their meaning.
misread <- function(data) {
  if (breach("unweighted")) data$weights[] <- 1
  if (breach("no offset")) data$offset[] <- 0
  if (breach("zi")) data$Xzi <- -data$Xzi
  data
}
renamed <- function(x, old) if (breach(old)) setNames(x, sub(old, "other", names(x))) else x

wrap("glmmTMB", "mkTMBStruc", function(pieces) {
  pieces$data.tmb <- Reduce(renamed, c("weights", "XS", "prior_elend"), pieces$data.tmb)
  pieces$parameters <- renamed(pieces$parameters, "psi")
  if (breach("map")) pieces["mapArg"] <- list(NULL)
  renamed(pieces, "mapArg")
})
wrap("TMB", "MakeADFun", function(obj) {
  f <- obj$env$f
  report <- obj$report
  obj$env$f <- function(theta, order = 0, type = "ADdouble", ...) {
    if (breach("keepx") && type == "ADGrad") return(f(theta, order, type))
    value <- f(theta, order, type, ...)
    if (breach("threads") && type == "ADdouble" && order == 0) value + 1 else value
  }
  if (breach("Laplace")) obj$gr <- function(x) 0 * x
  obj$report <- function(...) {
    found <- report(...)
    if (breach("corr")) found$corr <- list(matrix(NaN))
    if (breach("loadings")) found$sd <- lapply(found$sd, rev)
    found
  }
  obj
})
wrap("Matrix", "tril", function(lower) if (breach("inverse")) 2 * lower else lower)
wrap("lme4", "mkMerMod", function(fit) {
  if (breach("no derivs")) fit@optinfo$derivs <- NULL
  if (breach("derivs")) fit@optinfo$derivs$gradient <- NULL
  fit
})
