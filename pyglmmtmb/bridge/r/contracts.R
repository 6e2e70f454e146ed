# What the bridge needs of R and its packages: lowest versions, and internals that may change.

# The oldest that the parity grid has been run on. glmmTMB 1.1.4 would ignore a fixed Tweedie power.
lowest_versions <- c(R = "4.2.0", glmmTMB = "1.1.5", lme4 = "1.1.31", TMB = "1.9.2")

need_version <- function(name) {
  installed <- versions[[name]]
  if (!name %in% names(lowest_versions) || !nzchar(installed)) return()
  if (utils::compareVersion(installed, lowest_versions[[name]]) >= 0) return()
  fail("spec", "pyglmmtmb needs ", name, " ", lowest_versions[[name]], " or later, and ", installed,
       " is installed. ", if (name == "R") "Install a newer R." else
         paste0("Upgrade it in R with install.packages(\"", name, "\")."))
}

# `needs` has the first glmmTMB with each feature of a model. One upgrade, to the newest, will do.
need_features <- function(needs) {
  if (!length(needs)) return()
  need("glmmTMB")
  newest <- needs[order(package_version(as.character(needs)), decreasing = TRUE)[1]]
  installed <- getNamespaceVersion("glmmTMB")
  if (package_version(installed) < newest[[1]]) {
    fail("spec", names(newest), " needs glmmTMB ", newest, " or later, and ", installed,
         " is installed. Upgrade glmmTMB in R, or leave this out of the model.")
  }
}

# Stop unless an internal of `package` still behaves as `what` says. No other route gets past this.
rely_on <- function(holds, package, what) {
  if (isTRUE(holds)) return()
  fail("contract", package, " ", versions[[package]], " has changed in a way that could make ",
       "the numbers wrong. pyglmmtmb relies on this: ", what, ". Upgrade pyglmmtmb, or install ",
       "an earlier ", package, ".")
}

is_breach <- function(e) inherits(e, "pg_error") && e$kind == "contract"
