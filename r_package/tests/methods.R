# R's usual methods, against R's own models.
source("support/checks.R")
library(calmatch)
library(survival)

model <- smoke ~ age + lwt + race
sample <- weight(model, births, "ATE")
births$weights <- sample$weights

fit <- regress(sample, low ~ smoke + age, binomial(link = "probit"))
theirs <- glm(low ~ smoke + age, quasibinomial("probit"), births, weights = weights, control = list(epsilon = 1e-14))
stopifnot(identical(names(coef(fit)), names(coef(theirs))), identical(dimnames(vcov(fit)), dimnames(vcov(theirs))))
same(coef(fit), coef(theirs), 1e-6)
same(vcov(fit), sandwich::vcovCL(theirs), 1e-6)
same(confint(fit, "smoke", level = 0.9), coef(theirs)[2] + qnorm(c(0.05, 0.95)) * sqrt(sandwich::vcovCL(theirs)[2, 2]), 1e-6)
same(broom::tidy(fit, exponentiate = TRUE)$estimate, exp(coef(theirs)), 1e-6)
risk <- function(arm) weighted.mean(predict(theirs, transform(births, smoke = arm), type = "response"), births$weights)
same(standardise(fit)$estimate, risk(1) - risk(0), 1e-6)

# A ratio's coefficient is its logarithm, like its variance and its limits.
ratio <- estimate(sample, "low", effect = "risk_ratio")
logged <- coef(glm(low ~ smoke, quasipoisson, births, weights = weights))[2]
stopifnot(names(coef(ratio)) == "log(risk_ratio)")
same(coef(ratio), logged, 1e-6)
same(exp(confint(ratio)), c(ratio$conf_low, ratio$conf_high))
same(confint(ratio, level = 0.5), logged + qnorm(c(0.25, 0.75)) * sqrt(c(vcov(ratio))), 1e-6)
same(broom::tidy(ratio, exponentiate = TRUE)[c("estimate", "conf.low")], c(exp(logged), ratio$conf_low), 1e-6)
stopifnot(identical(class(as.data.frame(ratio)), "data.frame"), grepl("90% interval", printed(summary(ratio, level = 0.9))))

several <- quietly(estimate(sample, c("bwt", "low"), by = "ui"))
stopifnot(nrow(several) == 6, names(coef(several))[3] == "bwt: difference, ui = 1", is.na(vcov(several)[1, 2]))
designs <- compare(list(Weights = sample, Radius = radius_match(model, births[names(births) != "weights"])), ~bwt)
same(designs$estimate[1:2], c(coef(lm(bwt ~ smoke, births))[2], coef(lm(bwt ~ smoke, births, weights = weights))[2]))
same(confint(reloaded(designs), level = 0.9), confint(designs, level = 0.9))

# A table prints the rows that it holds, and Python's result stands only for an unchanged one.
difference <- estimate(sample, "bwt")
renamed <- difference
renamed$estimate <- 12345
stopifnot(grepl("risk_ratio", printed(rbind(difference, ratio))), grepl("12345", printed(renamed)))
stopifnot(!grepl("bwt", printed(several[4, ])), !grepl("bwt", printed(tail(several, 2))))
refused(report(rbind(difference, ratio), tempfile(fileext = ".html")), "whole result")
refused(report(renamed, tempfile(fileext = ".html")), "was changed")
capped <- sample
capped$weights <- pmin(capped$weights, 2)
refused(estimate(capped, "bwt"), "was changed")

# Curves, tests and Table 1.
tumours <- quietly(matchit(hormon ~ age + size + nodes, rotterdam))
rows <- rotterdam[tumours$weights > 0, ]
survival <- quietly(estimate(tumours, Surv(dtime, death) ~ hormon))
same(curves(survival, 1000)$survival, rev(summary(survfit(Surv(dtime, death) ~ hormon, rows), times = 1000)$surv))
invisible(ggplot2::ggplot_build(ggplot2::ggplot(curves(survival), ggplot2::aes(time, risk, colour = arm)) + ggplot2::geom_step()))
test <- quietly(logrank(tumours, ~ Surv(dtime, death), stratified = TRUE))
same(broom::tidy(test)$statistic, survdiff(Surv(dtime, death) ~ hormon + strata(tumours$subclass), rotterdam)$chisq)
pairs <- tapply(rows$death, list(na.omit(tumours$subclass), rows$hormon), c)
same(quietly(mcnemar(tumours, "death"))$statistic, mcnemar.test(pairs[, 1], pairs[, 2])$statistic)
stopifnot(any(grepl(sprintf("%.1f", mean(rows$pgr[rows$hormon == 0])), unlist(table_one(tumours, ~pgr)), fixed = TRUE)))

for (result in list(sample, fit, ratio, several, designs, survival)) {
  plot(result, main = "A title")
  stopifnot(nzchar(printed(result)), nzchar(printed(summary(result))), is.data.frame(as.data.frame(result)))
}

# Matching over time.
waiting <- transform(jasa, entry = 0, exit = futime + 0.5, start = ifelse(transplant == 1, wait.time, NA))
over_time <- quietly(risk_set_match(start ~ age, waiting, c("entry", "exit"), ratio = 1, seed = 1))
entries <- matched_data(over_time)
stopifnot(sum(entries$treated) > 50, is.finite(coef(quietly(estimate(over_time, Surv(exit, fustat) ~ treated)))))

# Some of the rows, and what is asked of a model.
older <- births$age >= 23
for (part in list(subset(sample, age >= 23), subset(sample, ~ age >= 23), subset(sample, older))) {
  same(quietly(estimate(part, "bwt"))$estimate, coef(lm(bwt ~ smoke, births[older, ], weights = weights))[2])
}
same(estimate(crude(smoke ~ 1, births[1:10]), "bwt")$estimate, coef(lm(bwt ~ smoke, births))[2])
same(predict(fit, births[189:1, ])$estimate, rev(fitted(theirs)), 1e-6)
both <- member(fit, "contrast", "smoke + age", exponentiate = TRUE)
same(c(coef(both), log(both$estimate)), rep(sum(coef(theirs)[2:3]), 2), 1e-6)
same(broom::tidy(member(fit, "test", "age"))$statistic, coef(theirs)[3]^2 / sandwich::vcovCL(theirs)[3, 3], 1e-6)
refused(coef(member(fit, "test", "age")), "no coefficients")
stopifnot(all(quietly(matchit(model, births[1:10], method = NULL))$weights == 1))

# No method drops an argument, and R's habits work or say what to do.
at_90 <- exp(confint(ratio, level = 0.9))
same(as.data.frame(ratio, level = 0.9)[c("conf_low", "conf_high")], at_90)
same(as.data.frame(ratio, conf.level = 0.9)$conf_low, at_90[1])
same(broom::tidy(ratio, level = 0.9, exponentiate = TRUE)$conf.low, at_90[1])
same(data.frame(label = "Low weight", ratio)$estimate, ratio$estimate)
stopifnot(grepl("90% interval", paste(capture.output(print(ratio, level = 0.9)), collapse = " ")))
refused(as.data.frame(ratio, alpha = 0.1), "alpha")
refused(broom::tidy(ratio, alpha = 0.1), "alpha")
refused(plot(ratio, level = 0.9), "level")
same(standardise(fit, "risk_ratio")$estimate, risk(1) / risk(0), 1e-6)
same(predict(fit, births, type = "response")$estimate, fitted(theirs), 1e-6)
refused(predict(fit, births, type = "link"), "Leave type out")
for (part in list(regress(sample, bwt ~ smoke, subset = age >= 23), regress(sample, bwt ~ smoke, subset = older),
                  regress(sample, bwt ~ smoke, subset = "age >= 23"))) {
  same(coef(part), coef(lm(bwt ~ smoke, births[older, ], weights = weights)))
}
refused(regress(sample, ftv ~ smoke, poisson, offset = log(lwt)), "in the formula")
same(broom::tidy(member(fit, "contrast", "smoke + age"), exponentiate = TRUE)$estimate, both$estimate)
stopifnot(names(coef(both)) == "smoke + age", broom::tidy(both, exponentiate = TRUE)$term == "exp(smoke + age)")
