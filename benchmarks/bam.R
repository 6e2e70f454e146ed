# Time a discrete bam call, and then work out its index by hand. Argument: the folder of the data.
suppressMessages(library(mgcv))
path <- function(name) file.path(commandArgs(TRUE), name)
data <- transform(read.csv(path("data.csv")), year = factor(year), vessel = factor(vessel))

invisible(gam(catch ~ s(depth), data = data[1:300, ], method = "REML"))
time <- system.time({
  fit <- bam(catch ~ year + s(lon, lat, k = 100) + s(depth) + s(month, bs = "cc") +
               s(vessel, bs = "re") + offset(log(hooks)),
             tw(), data, knots = list(month = c(0.5, 12.5)), discrete = TRUE)
})

cells <- transform(read.csv(path("cells.csv")), hooks = 1, vessel = data$vessel[1])
index <- do.call(rbind, lapply(sort(unique(data$year)), function(year) {
  X <- predict(fit, cbind(cells, year), "lpmatrix", discrete = FALSE)
  X[, startsWith(colnames(X), "s(vessel)")] <- 0
  mu <- exp(c(X %*% coef(fit)))
  slope <- colMeans(X * mu)
  data.frame(estimate = mean(mu), se = sqrt(c(slope %*% vcov(fit) %*% slope)))
}))
index$seconds <- time[["user.self"]] + time[["sys.self"]]
write.csv(index, path("index.csv"), row.names = FALSE)
