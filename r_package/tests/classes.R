# R CMD check runs this. Nothing is skipped: without Python, it fails.
suppressMessages({library(MatchIt); library(Matching)})
same <- function(a, b) stopifnot(isTRUE(all.equal(unname(c(a)), unname(c(b)), tolerance = 1e-7)))
quietly <- suppressWarnings

births <- MASS::birthwt
births$race <- factor(births$race, 3:1, c("other", "black", "white"))
births$seen <- as.Date("2020-01-01") + seq_len(nrow(births)) %% 17
model <- smoke ~ age + lwt + race + seen
score <- glm(model, binomial, births)
pdf(NULL)

for (sample in list(
  quietly(calmatch::matchit(model, births, caliper = c(0.2, age = 1), m.order = "data")),
  quietly(calmatch::matchit(model, births, ratio = 2, replace = TRUE, exact = ~ui)),
  quietly(calmatch::matchit(model, births, "subclass", subclass = 3)),
  quietly(calmatch::radius_match(model, births, estimand = "ATE"))
)) {
  same(sample$distance, fitted(score))
  rows <- match.data(sample)
  stopifnot(identical(rownames(rows), rownames(births)[sample$weights > 0]), inherits(rows$seen, "Date"))
  same(quietly(calmatch::estimate(sample, ~bwt))$estimate, coef(lm(bwt ~ smoke, rows, weights = weights))[2])
  table <- summary(sample)
  after <- if (inherits(sample, "matchit.subclass")) table$sum.across else table$sum.matched
  same(after["raceblack", "Means Control"], with(rows[rows$smoke == 0, ], weighted.mean(race == "black", weights)))
  plot(table)
  plot(sample, type = "jitter", interactive = FALSE)
  plot(sample, type = "qq", which.xs = "age", interactive = FALSE)
}

# Strata are MatchIt's own.
same(quietly(calmatch::matchit(smoke ~ race + ui, births, "exact"))$weights,
     MatchIt::matchit(smoke ~ race + ui, births, method = "exact")$weights)

# Gaps are errors and warnings in R's own classes, and name R's rows.
gappy <- births
gappy$lwt[2] <- NA
refusal <- tryCatch(calmatch::matchit(model, gappy), calmatch_error = conditionMessage)
stopifnot(grepl("'lwt' is missing in 1 of 189 rows (first: row 86)", refusal, fixed = TRUE))
stopifnot(grepl("Dropped 1 of 189", tryCatch(calmatch::matchit(model, gappy, missing = "drop"), DataWarning = conditionMessage)))
pairs <- quietly(calmatch::matchit(model, gappy, missing = "drop"))
stopifnot(nrow(match.data(pairs)) == 148, !"86" %in% names(pairs$treat))
stopifnot(all(pairs$subclass[rownames(pairs$match.matrix)] == pairs$subclass[pairs$match.matrix]))

ours <- quietly(calmatch::Match(births$bwt, births$smoke, fitted(score), M = 2, Var.calc = 2))
theirs <- Matching::Match(births$bwt, births$smoke, fitted(score), M = 2, Var.calc = 2)
for (field in c("est", "se", "index.treated", "index.control", "weights", "MatchLoopC")) same(ours[[field]], theirs[[field]])
stopifnot(identical(capture.output(summary(ours)), capture.output(summary(theirs))))
invisible(MatchBalance(smoke ~ age, births, match.out = ours, nboots = 0, print.level = 0))
same(quietly(calmatch::estimate(ours, "bwt", data = births))$estimate, theirs$est)
by_radius <- quietly(calmatch::Match(births$bwt, births$smoke, score, caliper = "adaptive"))
effect <- quietly(calmatch::estimate(calmatch::radius_match(model, births), births$bwt))
same(c(by_radius$est, by_radius$se), c(effect$estimate, effect$std_error))

# A saved result works again, and makes a report.
path <- tempfile()
saveRDS(quietly(calmatch::estimate(pairs, "low", effect = "risk_ratio", by = "ui")), path)
labels <- list(smoke = "Smoking", ui = list("Irritable uterus", c("0" = "No", "1" = "Yes")))
page <- readLines(calmatch::report(readRDS(path), tempfile(fileext = ".html"), labels = labels), warn = FALSE)
stopifnot(any(grepl("Irritable uterus: Yes", page)), file.exists(calmatch::report(ours, tempfile(fileext = ".docx"))))
