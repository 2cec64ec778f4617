# The classes of MatchIt and Matching.
source("support/checks.R")
suppressMessages({library(MatchIt); library(Matching)})

model <- smoke ~ age + lwt + race + seen
score <- glm(model, binomial, births)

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
same(c(coef(ours), broom::tidy(ours)$estimate, as.data.frame(ours)$estimate), rep(theirs$est, 3))
same(confint(ours, level = 0.9), c(theirs$est) + qnorm(c(0.05, 0.95)) * sqrt(c(vcov(ours))))
plot(ours)
by_radius <- quietly(calmatch::Match(births$bwt, births$smoke, score, caliper = "adaptive"))
effect <- quietly(calmatch::estimate(calmatch::radius_match(model, births), births$bwt))
same(c(by_radius$est, by_radius$se), c(effect$estimate, effect$std_error))

# A saved result works again, and makes a report.
path <- tempfile()
saveRDS(quietly(calmatch::estimate(pairs, "low", effect = "risk_ratio", by = "ui")), path)
labels <- list(smoke = "Smoking", ui = list("Irritable uterus", c("0" = "No", "1" = "Yes")))
page <- readLines(calmatch::report(readRDS(path), tempfile(fileext = ".html"), labels = labels), warn = FALSE)
stopifnot(any(grepl("Irritable uterus: Yes", page)), file.exists(calmatch::report(ours, tempfile(fileext = ".docx"))))

# cobalt reads these fields.
for (sample in list(pairs, calmatch::radius_match(model, births))) {
  stopifnot(c("treat", "weights", "distance", "discarded", "X", "estimand", "formula", "call", "info", "model") %in% names(sample))
  stopifnot(nrow(sample$X) == length(sample$treat), is.factor(sample$X$race), sample$info$method == "nearest")
}
weighted <- calmatch::weight(model, births, "ATE")
same(weighted$weights / ave(weighted$weights, weighted$treat), {
  inverse <- 1 / ifelse(births$smoke == 1, fitted(score), 1 - fitted(score))
  inverse / ave(inverse, births$smoke)
})
stopifnot(identical(names(weighted$covs), c("age", "lwt", "race", "seen")), weighted$estimand == "ATE")

# A glm is used as it was fitted, whatever its terms, and only if it models the treatment.
for (terms in c(smoke ~ 0 + ui + age + lwt, smoke ~ age + lwt + offset(ht))) {
  fit <- glm(terms, binomial, births)
  same(quietly(calmatch::Match(births$bwt, births$smoke, fit))$est, Matching::Match(births$bwt, births$smoke, fitted(fit))$est)
}
refused(calmatch::Match(births$bwt, births$smoke, glm(ui ~ age, binomial, births)), "response of the model")
refused(calmatch::Match(births$bwt, births$smoke, glm(smoke ~ age, poisson, births)), "poisson")

# A matrix and a frame go together by position.
columns <- as.matrix(births[c("age", "lwt")])
same(quietly(calmatch::Match(births$bwt, births$smoke, births[c("age", "lwt")], Z = columns, BiasAdjust = TRUE))$est,
     Matching::Match(births$bwt, births$smoke, columns, Z = columns, BiasAdjust = TRUE)$est)
