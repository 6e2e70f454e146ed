# Time the plain R call on one data set.
#   Rscript plain.R FOLDER KIND FORMULA FACTORS REPEATS ZI OPTIONS
# OPTIONS is "default", or "best" for the quickest of each package's own settings on one core.
suppressMessages({
  library(lme4)
  library(glmmTMB)
})
arguments <- commandArgs(TRUE)
folder <- arguments[1]
data <- read.csv(file.path(folder, "data.csv"))
for (name in strsplit(arguments[4], ",")[[1]]) data[[name]] <- factor(data[[name]])
formula <- as.formula(arguments[3])
best <- arguments[7] == "best"
family <- if (arguments[2] == "gamma") Gamma("log") else arguments[2]
run <- switch(
  arguments[2],
  lm = function() lm(formula, data),
  lmer = function() lmer(formula, data, control = lmerControl(calc.derivs = !best)),
  function() {
    glmmTMB(formula, data, family, as.formula(arguments[6]),
            control = glmmTMBControl(profile = best))
  }
)

# R is warm too: its first fit of a session pays for loading methods.
invisible(lmer(Reaction ~ Days + (1 | Subject), sleepstudy))
invisible(glmmTMB(Reaction ~ Days + (1 | Subject), sleepstudy, Gamma("log")))
seconds <- numeric()
before <- proc.time()
for (i in seq_len(as.integer(arguments[5]))) {
  seconds[i] <- system.time({
    fit <- suppressMessages(run())
    table <- coef(summary(fit))
  }, gcFirst = FALSE)[["elapsed"]]
}
if (is.list(table)) table <- table$cond
write.csv(data.frame(term = rownames(table), estimate = table[, 1], se = table[, 2],
                     loglik = as.numeric(logLik(fit)), seconds = median(seconds),
                     cpu = sum((proc.time() - before)[1:2]) / length(seconds)),
          file.path(folder, "fit.csv"), row.names = FALSE)
