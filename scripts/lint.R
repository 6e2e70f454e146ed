# Lint every R file but those that .lintr leaves out, and fail on any lint. Run it from the root.

# The worker's files share one environment. With that attached, lintr knows a function of another
# file from a misspelt name.
worker <- attach(NULL, name = "worker")
for (file in dir("pyglmmtmb/bridge/r", "[.]R$", full.names = TRUE, recursive = TRUE)) {
  sys.source(file, worker)
}
lints <- lintr::lint_dir()
print(lints)
quit(status = length(lints) > 0)
