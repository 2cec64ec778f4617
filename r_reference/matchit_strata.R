# Writes tests/golden/matchit_strata.csv.gz: MatchIt's subclasses and exact strata on small studies,
# whose scores tie and whose subclasses often lack an arm. Run it from the project's root. It needs
# MatchIt 4.7.2, which conda-forge has as r-matchit; Debian's version is older.
library(MatchIt)
stopifnot(packageVersion("MatchIt") == "4.7.2")
set.seed(2)

one_case <- function(case) {
  n <- sample(c(41, 60, 101), 1)
  # Scores are whole numbers over a power of two, so that both languages read the same ones.
  grid <- sample(c(16, 32, 2^20), 1)
  points <- ceiling(plogis(rnorm(n, -0.3, 1.2)) * (grid - 1))
  data <- data.frame(points, d = rbinom(n, 1, points / grid), band = round(4 * points / grid))
  estimand <- sample(c("ATT", "ATC", "ATE"), 1)
  count <- sample(c(0, 3, 5, 6, 10), 1)
  discard <- sample(c("none", "none", "both", "control", "treated"), 1)
  found <- try(silent = TRUE, suppressWarnings(if (count == 0) {
    matchit(d ~ band, data, method = "exact", estimand = estimand)
  } else {
    matchit(d ~ points, data, method = "subclass", distance = points / grid, subclass = count,
            estimand = estimand, discard = discard)
  }))
  if (inherits(found, "try-error")) return(NULL)
  subclass <- as.integer(as.character(found$subclass))
  cbind(case, grid, estimand, count, discard, data, subclass, weight = signif(found$weights, 10))
}

cases <- do.call(rbind, lapply(1:150, one_case))
write.csv(cases, gzfile("tests/golden/matchit_strata.csv.gz"), row.names = FALSE)
