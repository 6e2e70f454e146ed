# How format-1.csv was made, in plain R, from the simulated records inside format-1.fit:
#   python -c "import pyglmmtmb as pg; pg.load('format-1.fit').data.to_csv('records.csv')"
library(glmmTMB)
records <- transform(read.csv("records.csv"), year = factor(year))
fit <- glmmTMB(catch ~ year + area + poly(depth, 2) + offset(log(hooks)) + (1 | vessel),
               records, ziGamma("log"), ziformula = ~area)
rows <- transform(records[rep(1, nlevels(records$year)), ], year = factor(levels(year)))
write.csv(cbind(rows[c("year", "area", "depth", "hooks", "vessel")], loglik = c(logLik(fit)),
                as.data.frame(predict(fit, rows, type = "response", se.fit = TRUE))),
          "format-1.csv", row.names = FALSE)
