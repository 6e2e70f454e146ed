# Install the packages named on the command line from CRAN, and fail if one does not load.
packages <- commandArgs(trailingOnly = TRUE)

# Without a terminal R neither offers a personal library nor asks which mirror to use.
library_path <- .libPaths()[1]
if (file.access(library_path, mode = 2) != 0) {
  personal <- strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep, fixed = TRUE)[[1]][1]
  library_path <- path.expand(personal)
  dir.create(library_path, recursive = TRUE, showWarnings = FALSE)
  .libPaths(c(library_path, .libPaths()))
}
if (is.null(getOption("repos")) || "@CRAN@" %in% getOption("repos")) {
  chooseCRANmirror(ind = 1, local.only = TRUE)
}

install.packages(packages, lib = library_path)

# install.packages() only warns when it fails.
failed <- Filter(function(package) !requireNamespace(package, quietly = TRUE), packages)
if (length(failed)) {
  stop("could not install ", toString(failed), "; see docs/install.md", call. = FALSE)
}
