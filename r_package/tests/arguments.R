# No argument is dropped or misread on its way to Python.
source("support/checks.R")
library(calmatch)
library(survival)

model <- smoke ~ age + lwt + race
sample <- radius_match(model, births)
overall <- estimate(sample, "bwt")

# A right side is the treatment, or is refused.
same(estimate(sample, bwt ~ smoke)$estimate, overall$estimate)
refused(estimate(sample, bwt ~ smoke + age), "regress()")
refused(estimate(sample, bwt ~ ui), "regress()")
refused(estimate(sample, list(~low, bwt ~ smoke + age)), "regress()")
refused(logrank(sample, Surv(bwt, low) ~ smoke + strata(ui)), "regress()")
refused(compare(list(Radius = sample), bwt ~ smoke + age), "regress()")
refused(estimate(sample, "bwt", bias_adjust = bwt ~ age), "without a left side")

# What Python cannot take is an error.
refused(estimate(sample, "bwt", "difference"), "Name each")
refused(estimate(sample, "bwt", no.such = 1), "estimate() has no argument 'no_such'")
refused(estimate(sample, "bwt", bias.adjust = TRUE, bias_adjust = FALSE), "twice")
refused(estimate(sample, "bwt", cluster = mean), "class 'function'")
refused(radius_match(model, births, survey = structure(list(), class = "survey.design")), "Survey(")
refused(radius_match(model, lm(bwt ~ age, births)), "data must be")
refused(member(sample, "balanse"), "balance")
refused(member(sample, "weights", 2), "no arguments")
warned(estimate(sample, "Surv(lwt_days, low)", at = as.difftime(20, units = "weeks"),
                              data = data.frame(lwt_days = births$bwt / 20)), "140 days")

# Options may be formulas, and any member can be reached.
same(estimate(sample, "bwt", bias_adjust = ~ age + lwt)$estimate, estimate(sample, "bwt", bias.adjust = c("age", "lwt"))$estimate)
stopifnot(nrow(quietly(estimate(sample, "bwt", by = ~ui))) == 3)
same(member(sample, "weights"), sample$weights)
same(member(overall, "conf_int", 0.9), confint(overall, level = 0.9))
same(estimate(member(sample, "crude"), "bwt")$estimate, coef(lm(bwt ~ smoke, births))[2])
stopifnot(identical(matched_data(sample)[c("race", "seen")], births[sample$weights > 0, c("race", "seen")]))

# More columns go by position, unless their row names show another order.
same(estimate(sample, "grams", data = data.frame(grams = births$bwt))$estimate, overall$estimate)
refused(estimate(sample, "grams", data = data.frame(grams = births$bwt, row.names = rownames(births))[189:1, , drop = FALSE]), "another order")

# A Surv object, on data whose row names are not 1 to n.
tumours <- quietly(weight(hormon ~ age + size + nodes, rotterdam))
hazard_ratio <- function(outcome) exp(coef(coxph(outcome ~ hormon, rotterdam, weights = tumours$weights)))
for (outcome in with(rotterdam, list(Surv(dtime, death), Surv(rtime / 365, recur + 1), Surv(year - 1970, year - 1970 + dtime / 365, death)))) {
  same(quietly(estimate(tumours, outcome))$estimate, hazard_ratio(outcome), 1e-6)
}
first <- with(rotterdam, Surv(rtime, factor(ifelse(recur == 1, 1, 2 * death), 0:2, c("none", "relapse", "death"))))
risks <- summary(survfit(first ~ hormon, rotterdam, weights = tumours$weights), times = 1000)$pstate[, 2]
same(quietly(estimate(tumours, first, event = "relapse", at = 1000))$estimate, diff(risks))
refused(estimate(tumours, with(rotterdam, Surv(dtime, death, type = "left"))), "Left")

# Labelled codes are numbers, as in R's own models, unless the formula makes them a factor.
coded <- transform(births, visits = pmin(ftv, 2))
coded$race <- haven::labelled(MASS::birthwt$race, c(white = 1, black = 2, other = 3))
coded$visits <- haven::labelled(coded$visits, c(none = 0, one = 1, more = 2))
warned(as_number <- matchit(model, coded), "factor(race)")
same(as_number$distance, fitted(glm(model, binomial, coded)))
same(matchit(smoke ~ age + lwt + factor(race), coded)$distance, sample$distance)
same(quietly(matchit(smoke ~ ., coded[all.vars(model)]))$distance, as_number$distance)
same(coef(quietly(regress(as_number, bwt ~ smoke + visits))), coef(lm(bwt ~ smoke + visits, coded[as_number$weights > 0, ])))

# Imputed data are pooled, as a list or as mice's object.
gappy <- births[c("bwt", all.vars(model))]
gappy$lwt[seq(1, 189, 5)] <- NA
imputed <- mice::mice(gappy, m = 3, seed = 1, printFlag = FALSE)
completed <- mice::complete(imputed, "all")
each <- sapply(completed, function(data) estimate(radius_match(model, data), "bwt")$estimate)
for (data in list(imputed, completed, unname(unclass(completed)))) {
  same(estimate(radius_match(model, data), "bwt")$estimate, mean(each))
}
for (data in list(imputed, mice::complete(imputed, "long"))) {
  shuffled <- quietly(matchit(model, data, m.order = "random"))
  same(quietly(estimate(reloaded(shuffled), "bwt"))$estimate, quietly(estimate(shuffled, "bwt"))$estimate)
}

# MatchIt's summary is found although MatchIt is not attached.
stopifnot(inherits(summary(sample), "summary.matchit"))

# Exact matching takes a formula in every design.
same(quietly(radius_match(model, births, exact = ~ ui + ht))$weights, quietly(radius_match(model, births, exact = c("ui", "ht")))$weights)

# Python sees neither a factor's contrasts nor R's option for them.
summed <- births
contrasts(summed$race) <- contr.sum(3)
warned(regress(crude(model, summed), bwt ~ smoke * race), "contrasts of its own")
before <- options(contrasts = c("contr.sum", "contr.poly"))
warned(regress(sample, bwt ~ smoke * race), "options(contrasts)")
options(before)
stopifnot(!inherits(tryCatch(regress(sample, bwt ~ smoke * race), DataWarning = identity), "warning"))

# mice's own pool() finds the degrees of freedom.
columns <- c("estimate", "std.error", "p.value")
fits <- lapply(completed, function(data) regress(weight(model, data), bwt ~ smoke + lwt))
same(summary(mice::pool(fits))[columns], broom::tidy(regress(weight(model, imputed), bwt ~ smoke + lwt))[columns])
effects <- lapply(completed, function(data) estimate(weight(model, data), "bwt"))
same(summary(mice::pool(effects))[columns], broom::tidy(estimate(weight(model, imputed), "bwt"))[columns], 1e-3)
stopifnot(nobs(fits[[1]]) == 189, df.residual(fits[[1]]) == 186, deparse1(formula(fits[[1]])) == "bwt ~ smoke + lwt")
refused(residuals(fits[[1]]), "does not hold its rows")

holm <- broom::tidy(estimate(sample, c("bwt", "low"), p_adjust = "holm"))
same(holm$adj.p.value, p.adjust(holm$p.value, "holm"))

# A Surv object is named as it was typed, and a table's rows are told apart.
livers <- transform(pbc[1:312, ], trt = trt - 1, days = time)
weighted <- weight(trt ~ age + bili, livers)
causes <- estimate(weighted, list(with(livers, Surv(days, status == 2)), with(livers, Surv(days, status == 1))))
stopifnot(identical(causes$outcome, c("Surv(days, `status == 2`)", "Surv(days, `status == 1`)")))
by_event <- estimate(weighted, list(list(outcome = "Surv(time, status)", event = 2), list(outcome = "Surv(time, status)", event = 1)))
same(causes$estimate, by_event$estimate)
stopifnot(identical(names(coef(by_event)), paste("log(hazard_ratio), event", 2:1)))
untyped <- with(livers, Surv(time / 365, status == 2))
stopifnot(estimate(weighted, untyped)$outcome == "Surv(`time of outcome A`, `status of outcome A`)")
stopifnot(names(coef(estimate(weighted, untyped, period = c(2, 5), at = 5))) == "difference at 5 after 2")
stopifnot(names(coef(standardise(regress(weighted, Surv(time, status == 2) ~ trt), at = 365))) == "difference at 365")
same(estimate(tumours, first, event = "relapse", censored = c("none", "death"))$estimate, estimate(tumours, first, event = "relapse")$estimate)

limit <- 45
stopifnot(grepl("age > 45", printed(subset(weighted, age > limit))))
refused(estimate(model, births, "bwt"), "make the design first")
refused(regress(sample, bwt ~ smoke, cluster = no_such), "in quotes")
