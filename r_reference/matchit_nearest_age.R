# Writes tests/golden/matchit_nearest_age.csv: a cohort, and the partners that MatchIt finds when it
# matches on sex and takes the nearest in age, with no score. Run it from the project's root. It
# needs MatchIt 4.7.2, which conda-forge has as r-matchit; Debian's version is older.
library(MatchIt)
stopifnot(packageVersion("MatchIt") == "4.7.2")
set.seed(3)

n <- 150
cohort <- data.frame(days = sample(15000:29000, n), sex = sample(c("f", "m"), n, replace = TRUE))
cohort$age <- cohort$days %/% 365
cohort$born <- as.Date("2020-01-01") - cohort$days
cohort$d <- rbinom(n, 1, (cohort$age - 30) / 150)

sets <- function(...) {
  as.integer(matchit(data = cohort, exact = ~sex, ratio = 2, std.caliper = FALSE, ...)$subclass)
}
cohort$by_metric <- sets(d ~ age, distance = "euclidean", caliper = c(age = 2))
cohort$by_column <- sets(d ~ age + sex, distance = cohort$age, caliper = 2)
cohort$by_date <- sets(d ~ born, distance = "euclidean", caliper = c(born = 365))
write.csv(cohort, "tests/golden/matchit_nearest_age.csv", row.names = FALSE, quote = FALSE)
