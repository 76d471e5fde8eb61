# Rscript bam.R FOLDER THREADS: fits pieces.csv, and writes the seconds and the curves of grid.csv.
suppressPackageStartupMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
pieces <- read.csv("pieces.csv", colClasses = c(driver = "factor"))
linear <- setdiff(names(pieces), c("events", "exposure", "driver", "driving_time", "time_of_day"))
smooths <- c(
  "s(driving_time, bs = 'cr', k = 14)", "s(time_of_day, bs = 'cc', k = 12)", "s(driver, bs = 're')"
)
form <- reformulate(c(smooths, linear, "offset(log(exposure))"), "events")
seconds <- system.time(
  fit <- bam(
    form, poisson, pieces,
    knots = list(time_of_day = c(0, 24)), discrete = TRUE, nthreads = as.integer(arguments[2])
  )
)[["elapsed"]]

grid <- read.csv("grid.csv")
grid$driver <- pieces$driver[1]
grid$exposure <- 1
columns <- predict(fit, grid, type = "lpmatrix", discrete = FALSE)
saved <- function(x, name) write.table(x, name, sep = ",", row.names = FALSE, col.names = FALSE)
saved(columns %*% coef(fit), "log_rate.csv")
saved(columns %*% vcov(fit) %*% t(columns), "covariance.csv")
saved(seconds, "seconds.csv")
