# The three study files of tests/protocols, done again by hand in R. It takes over two minutes, so
# no test runs it. After a change to those files or their data:
#
#   python -m tests.protocols.data FOLDER
#   Rscript r_reference/protocols.R FOLDER > tests/golden/protocols.csv
#
# Each line is a row of one of a report's tables: words of its heading and label, and its numbers.
#
# Where R's packages have no standard error, as for weights that were fitted, it comes from the
# infinitesimal jackknife: each person, pair or PSU in turn counts a little more, and everything is
# fitted again. That lacks calmatch's factors for small samples, so the error is then a range,
# written low..high, and so is whatever follows from it.
suppressMessages({library(survival); library(survey)})
options(warn = -1)
setwd(commandArgs(TRUE)[1])

cat("protocol,table,words,numbers\n")
say <- function(table, words, ...) {
  text <- function(x) paste(sprintf("%.10g", unique(range(x))), collapse = "..")
  parts <- lapply(list(...), function(x) sapply(if (is.list(x)) x else as.list(x), text))
  cat(sprintf('%s,%s,"%s",%s\n', protocol, table, paste(words, collapse = " > "),
              paste(unlist(parts), collapse = " ")))
}

# ---- Designs. `f` is how often each row counts, and `arm` is 1 for the treated.

score_of <- function(formula, data, f = 1) {
  data$f <- f / mean(f)
  fitted(glm(formula, quasibinomial, data, weights = f, epsilon = 1e-13))
}

weights_of <- function(formula, data, estimand, f = 1) {
  p <- score_of(formula, data, f)
  chance <- ifelse(data$arm == 1, p, 1 - p)
  f * if (estimand == "ATE") 1 / chance else 1 - chance
}

# Greedy pairs within 0.2 standard deviations of the score, the highest scores first.
pairs_of <- function(formula, data) {
  p <- score_of(formula, data)
  pair <- rep(NA, nrow(data))
  for (row in which(data$arm == 1)[order(-p[data$arm == 1])]) {
    free <- which(data$arm == 0 & is.na(pair))
    nearest <- free[which.min(abs(p[free] - p[row]))]
    if (abs(p[nearest] - p[row]) <= 0.2 * sd(p)) pair[c(row, nearest)] <- row
  }
  pair
}

# ---- Effects, as a difference or the logarithm of a ratio. Pairs of numbers start with the treated.

by_arm <- function(arm, f) c(f(arm == 1), f(arm == 0))
means <- function(y, arm, w) by_arm(arm, function(rows) weighted.mean(y[rows], (w + 0 * y)[rows]))
totals <- function(y, arm) by_arm(arm, function(rows) sum((y + 0 * arm)[rows]))
difference <- function(arms) arms[1] - arms[2]
log_ratio <- function(arms) difference(log(arms))
log_hazard_ratio <- function(y, arm, w) unname(coef(coxph(y ~ arm, weights = w, robust = FALSE)))

risks <- function(data, event, at, w) by_arm(data$arm, function(rows) {
  fit <- survfit(Surv(time, factor(status, 0:2)) ~ 1, data[rows, ], weights = (w + 0 * rows)[rows],
                 se.fit = FALSE)
  fit$pstate[findInterval(at, fit$time), 1 + event]
})

# The change in an effect when each group in turn counts a little more.
influence <- function(effect, groups, step = 1e-4) {
  centre <- effect(rep(1, length(groups)))
  sapply(sort(unique(groups)), function(g) (effect(1 + step * (groups == g)) - centre) / step)
}

jackknifed <- function(effect, groups) {
  parts <- influence(effect, groups)
  list(linear = effect(rep(1, length(groups))), df = Inf,
       error = sqrt(length(parts) * var(parts)) * c(0.995, 1.005))
}

from_fit <- function(fit, term = 1, df = Inf) {
  list(linear = unname(coef(fit)[term]), error = sqrt(vcov(fit)[term, term]), df = df)
}

# The estimate, its limits and its p-value, after `scale` has made it a ratio or a percentage.
shown <- function(effect, scale = identity) with(effect, {
  margin <- qt(0.975, df) * error
  list(scale(linear), scale(linear - margin), scale(linear + margin), 2 * pt(-abs(linear) / error, df))
})
points <- function(x) 100 * x

say_effect <- function(words, effect, scale = identity) {
  say("estimates", words, scale(effect$linear), list(effect$error), shown(effect, scale)[c(4, 2, 3)])
}

# ---- The tables that describe people. With imputations, `tables` has one of each for each.

spread <- function(x, w) sqrt(weighted.mean((x - weighted.mean(x, w))^2, w) / (1 - sum(w^2) / sum(w)^2))
effective_sizes <- function(arm, w) totals(w, arm)^2 / totals(w^2, arm)
averaged <- function(tables, f) rowMeans(sapply(tables, f))
is_binary <- function(x) all(x %in% 0:1)

smd <- function(data, x, stage) {
  sds <- by_arm(data$arm, function(rows) {
    share <- weighted.mean(x[rows], data$before[rows])
    if (is_binary(x)) sqrt(share * (1 - share)) else spread(x[rows], data$before[rows])
  })
  difference(means(x, data$arm, data[[stage]])) / if (estimand == "ATT") sds[1] else sqrt(mean(sds^2))
}

# A row of the balance table: each arm, the standardised difference, and two measures of shape.
balance <- function(data, x, stage) {
  w <- data[[stage]]
  centres <- means(x, data$arm, w)
  sds <- by_arm(data$arm, function(rows) spread(x[rows], w[rows]))
  ks <- max(abs(sapply(unique(x), function(cut) difference(means(x <= cut, data$arm, w)))))
  if (is_binary(x)) return(c(100 * centres, smd(data, x, stage), ks))
  c(rbind(centres, sds), smd(data, x, stage), (sds[1] / sds[2])^2, ks)
}

say_balance <- function(table, tables, terms) for (label in names(terms)) {
  say(table, label, averaged(tables, function(data) {
    x <- as.numeric(eval(terms[[label]], data))
    c(balance(data, x, "before"), balance(data, x, "after"))
  }))
}

worst_smd <- function(tables, terms) max(abs(sapply(tables, function(data) {
  sapply(terms[-1], function(term) smd(data, as.numeric(eval(term, data)), "after"))
})))

say_characteristics <- function(table, tables, terms, by_median = NULL) {
  stages <- c("before", "after")
  say(table, "n", sapply(stages, function(stage) totals(tables[[1]][[stage]] > 0, tables[[1]]$arm)))
  for (label in names(terms)) say(table, label, unlist(lapply(stages, function(stage) {
    each <- sapply(tables, function(data) {
      x <- as.numeric(eval(terms[[label]], data))
      w <- data[[stage]]
      c(by_arm(data$arm, function(rows) {
        rows <- rows & w > 0
        centre <- weighted.mean(x[rows], w[rows])
        if (is_binary(x)) c(sum(x[rows]), 100 * centre)
        else if (label %in% by_median) quantile(x[rows], c(0.5, 0.25, 0.75))
        else c(centre, spread(x[rows], w[rows]))
      }), abs(smd(data, x, stage)))
    })
    c(rowMeans(each), if (length(tables) > 1) max(each[nrow(each), ]))
  })))
}

say_flow <- function(table, all, steps) for (k in seq_along(steps)) {
  say(table, names(steps)[k], counts <- totals(steps[[k]], all$arm), sum(counts))
}

# Table 2. `cells` has a row for each arm. The effect stands beside the treated.
say_outcome <- function(words, cells, effect) {
  say("outcomes", c(words, arm_names[1]), cells[1, ], effect)
  say("outcomes", c(words, arm_names[2]), cells[2, ])
}

timed_cells <- function(data, event, until, w, risks) {
  events <- data$status == event & data$time <= until
  time <- pmin(data$time, until)
  rates <- totals(w * events, data$arm) / totals(w * time, data$arm)
  cbind(totals(1, data$arm), totals(events, data$arm), totals(time, data$arm), 1000 * rates, 100 * risks)
}

say_follow_up <- function(words, data, event, until) for (k in 1:2) with(data[data$arm == 2 - k, ], {
  ends <- status > 0 & time <= until
  left <- if (exists("deviated")) deviated & time < until else FALSE
  # Without a time of its own, an outcome has no end to be followed to.
  whole <- !ends & !left & time >= until
  say("follow_up", c(words, arm_names[k]), quantile(survfit(Surv(time, status == 0) ~ 1), 0.5, FALSE),
      length(time), sum(ends & status == event), sum(ends & status != event), sum(!ends),
      100 * mean(!ends), sum(left), sum(whole), sum(!ends & !left & !whole))
})

# ---- A registry

protocol <- "registry"
arm_names <- c("anticoagulated", "untreated")
estimand <- "ATT"
all <- transform(read.csv("registry.csv", na.strings = "-99.0"),
                 arm = drug, time = days / 365.25, status = cause, before = 1)
is_eligible <- with(all, age >= 55 & !is.na(creatinine))
formula <- drug ~ age + female + log(creatinine) + stage
eligible <- all[is_eligible, ]
eligible <- transform(eligible, score = score_of(formula, eligible), pair = pairs_of(formula, eligible))
eligible$after <- as.numeric(!is.na(eligible$pair))
matched <- subset(eligible, after > 0)
free <- subset(eligible, earlier_cataract == 0)
free_matched <- subset(free, after > 0)

is_matched <- rownames(all) %in% rownames(matched)
steps <- with(all, list(
  "all" = TRUE, "excluded" = age < 55, "aged 55" = age >= 55, "excluded" = age >= 55 & !is_eligible,
  "creatinine measured" = is_eligible, "without a match" = is_eligible & !is_matched & arm == 1,
  "not used" = is_eligible & !is_matched & arm == 0, "matched" = is_matched,
  "outside" = is_matched & earlier_cataract == 1, "in the subset" = is_matched & earlier_cataract == 0
))
stages <- expression("stage > i" = stage == "I", "stage > ii" = stage == "II", "stage > iii" = stage == "III")
terms <- c(expression(score = score, age = age, women = female, creatinine = log(creatinine)), stages)
columns <- c(expression(age = age, men = 1 - female, women = female, creatinine = creatinine), stages)
for (suffix in c("", "_2")) {
  data <- list(if (suffix == "") eligible else free)
  say_flow(paste0("flow", suffix), all, steps)
  say_balance(paste0("balance", suffix), data, terms)
  say_characteristics(paste0("characteristics", suffix), data, columns, "creatinine")
}

# A hazard ratio's risks are at the last time at which enough people are followed, as the report says.
horizon <- 7.21
stroke_in <- function(data) {
  from_fit(coxph(Surv(time, status == 1) ~ arm, data[!is.na(data$pair), ], cluster = pair))
}
in_pairs <- function(data, contrast, arms) jackknifed(function(f) contrast(arms(data, f)), data$pair)
strokes <- function(data, w) risks(data, 1, horizon, w)
deaths <- function(data, w) risks(data, 2, 3, w)
cataracts <- function(data, w) means(data$cataract, data$arm, w)
each_alone <- function(data) transform(data, pair = seq_along(arm))

for (stage in c("crude", "matched")) {
  data <- if (stage == "crude") each_alone(eligible) else matched
  part <- subset(data, earlier_cataract == 0)
  stroke <- stroke_in(data)
  death <- in_pairs(data, difference, deaths)
  cataract <- in_pairs(part, log_ratio, cataracts)
  say_outcome(c("stroke > primary", stage), timed_cells(data, 1, Inf, 1, strokes(data, 1)), shown(stroke, exp))
  say_outcome(c("death", stage), timed_cells(data, 2, 3, 1, deaths(data, 1)), shown(death, points))
  say_outcome(c("cataract", stage), with(part, cbind(totals(1, arm), totals(cataract, arm), 100 * cataracts(part, 1))),
              shown(cataract, exp))
}
say_follow_up("stroke", matched, 1, Inf)
say_follow_up("death", matched, 2, 3)
say("absolute_and_relative", "stroke > risk difference", shown(in_pairs(matched, difference, strokes), points))
say("absolute_and_relative", "stroke > hazard ratio", shown(stroke, exp))
say("absolute_and_relative", "death > risk difference", shown(death, points))
say("absolute_and_relative", "death > risk ratio", shown(in_pairs(matched, log_ratio, deaths), exp))
say("absolute_and_relative", "cataract > risk difference", shown(in_pairs(free_matched, difference, cataracts), points))
say("absolute_and_relative", "cataract > risk ratio", shown(cataract, exp))

counts <- function(data) with(subset(data, !is.na(pair)), c(rbind(totals(status == 1, arm), totals(1, arm))))
sexes <- lapply(split(eligible, eligible$female), function(data) {
  data$pair <- pairs_of(update(formula, ~ . - female), data)
  transform(data, after = as.numeric(!is.na(pair)))
})
by_sex <- lapply(sexes, stroke_in)
wald <- (by_sex[[1]]$linear - by_sex[[2]]$linear)^2 / (by_sex[[1]]$error^2 + by_sex[[2]]$error^2)
say("subgroups", "stroke > all", counts(matched), shown(stroke, exp), worst_smd(list(eligible), terms))
for (k in 1:2) {
  say("subgroups", c("stroke", c("men", "women")[k]), counts(sexes[[k]]), shown(by_sex[[k]], exp),
      pchisq(wald, 1, lower.tail = FALSE), worst_smd(sexes[k], terms[names(terms) != "women"]))
  say_effect(c("stroke", "1:1 matching", paste("female =", k - 1)), by_sex[[k]], exp)
}

say_design <- function(words, tables, effect, scale) {
  sizes <- averaged(tables, function(data) effective_sizes(data$arm, data$after))
  say("designs", words, sizes, worst_smd(tables, terms), shown(effect, scale))
  say_effect(words, effect, scale)
}
say_design("stroke > 1:1 matching", list(eligible), stroke, exp)
say("designs", "death > 1:1 matching", totals(1, matched$arm), worst_smd(list(eligible), terms), shown(death, points))
say_effect("death > 1:1 matching", death)
say_design("cataract > 1:1 matching", list(free), cataract, exp)

estimand <- "ATO"
younger <- subset(eligible, age < 85)
overlap <- function(f) weights_of(formula, younger, "ATO", f)
younger$after <- overlap(1)
people <- seq_len(nrow(younger))
say_design("stroke > overlap", list(younger), jackknifed(function(f) {
  with(younger, log_hazard_ratio(Surv(time, status == 1), arm, overlap(f)))
}, people), exp)
death <- jackknifed(function(f) difference(deaths(younger, overlap(f))), people)
say("designs", "death > overlap", with(younger, effective_sizes(arm, after)), worst_smd(list(younger), terms),
    shown(death, points))
say_effect("death > overlap", death)
# A restricted outcome keeps the weights of the whole design, and takes them as fixed.
part <- each_alone(subset(younger, earlier_cataract == 0))
say_design("cataract > overlap", list(part),
           in_pairs(part, log_ratio, function(data, f) cataracts(data, f * data$after)), exp)

labels <- c(arm = "anticoagulated", age = "age", stageII = "ii against", stageIII = "iii against")
long <- finegray(Surv(time, factor(status)) ~ arm + age + pair, matched, etype = "1")
fits <- list(
  "stroke, adjusted" = coxph(Surv(time, status == 1) ~ arm + age + stage, matched, cluster = pair),
  "cumulative" = coxph(Surv(fgstart, fgstop, fgstatus) ~ arm + age, long, weights = fgwt, cluster = pair)
)
for (name in names(fits)) for (term in names(coef(fits[[name]]))) {
  say("models", c(name, labels[term]), shown(from_fit(fits[[name]], term), exp))
}

# ---- A survey with imputed data

protocol <- "survey"
arm_names <- c("active", "inactive")
stack <- transform(read.csv("survey.csv"), arm = active, hypertension = as.numeric(pressure >= 130),
                   before = weight, unit = 4 * stratum + psu)
all <- subset(stack, .imp == 0)
is_adult <- all$age >= 18
completed <- split(stack, stack$.imp)[-1]
formula <- active ~ age + male + income
terms <- expression(score = score, age = age, men = male, income = income)
# As R's degf(), this counts the PSUs that hold an adult.
design_df <- length(unique(all$unit[is_adult])) - length(unique(all$stratum))

# Rubin's rules, with the degrees of freedom of Barnard and Rubin (1999).
pooled <- function(effects) {
  linear <- sapply(effects, `[[`, "linear")
  between <- (1 + 1 / length(linear)) * var(linear)
  total <- rowMeans(rbind(sapply(effects, `[[`, "error"))^2) + between
  share <- between / mean(total)
  df <- effects[[1]]$df
  observed <- (df + 1) / (df + 3) * df * (1 - share)
  list(linear = mean(linear), error = sqrt(total), df = 1 / (share^2 / (length(linear) - 1) + 1 / observed))
}

# Every PSU counts in its stratum, whether or not it has an adult.
in_survey <- function(effect, df = design_df) pooled(lapply(completed, function(data) {
  of_adults <- function(f) effect(data[is_adult, ], (f * data$weight)[is_adult])
  parts <- influence(of_adults, data$unit)
  error <- sqrt(sum(4 * tapply(parts, (seq_along(parts) - 1) %/% 4, var)))
  list(linear = of_adults(1), error = error * c(0.995, 1.025), df = df)
}))

weigh <- function(data, f) if (estimand == "crude") f else weights_of(formula, data, estimand, f)
contrast_of <- function(y, contrast) in_survey(function(data, f) contrast(means(data[[y]], data$arm, weigh(data, f))))
for (estimand in c("ATO", "crude", "ATE")) {
  adults <- lapply(completed, function(data) {
    data <- data[is_adult, ]
    transform(data, score = score_of(formula, data, weight), after = weigh(data, weight))
  })
  pressure <- contrast_of("pressure", difference)
  hypertension <- contrast_of("hypertension", log_ratio)
  if (estimand != "crude") {
    design <- c(ATE = "inverse", ATO = "overlap")[estimand]
    say_design(c("pressure", design), adults, pressure, identity)
    say_design(c("hypertension", design), adults, hypertension, exp)
  }
  if (estimand != "ATO") {
    stage <- c(ATE = "weighted", crude = "crude")[estimand]
    arms <- function(y) averaged(adults, function(data) means(data[[y]], data$arm, data$after))
    people <- totals(is_adult, all$arm)
    say_outcome(c("pressure", stage), cbind(people, arms("pressure")), shown(pressure))
    say_outcome(c("hypertension", stage), cbind(people, totals(all$hypertension * is_adult, all$arm), 100 * arms("hypertension")),
                shown(hypertension, exp))
  }
}
say_flow("flow", all, list(all = TRUE, excluded = !is_adult, adult = is_adult, weighted = is_adult))
say("missing", "income", sum(is.na(all$income[is_adult])))
say_balance("balance", adults, terms)
say_characteristics("characteristics", adults, expression(age = age, women = 1 - male, men = male, income = income))
say("absolute_and_relative", "hypertension > risk difference", shown(contrast_of("hypertension", difference), points))
say("absolute_and_relative", "hypertension > risk ratio", shown(hypertension, exp))

fits <- Map(function(data, weighted) {
  data$w <- replace(rep(1, nrow(data)), is_adult, weighted$after)
  design <- svydesign(~psu, strata = ~stratum, weights = ~w, data = data, nest = TRUE)
  svyglm(hypertension ~ arm + age, subset(design, age >= 18), family = quasibinomial, epsilon = 1e-13)
}, completed, adults)
for (term in c("arm", "age")) {
  effect <- pooled(lapply(fits, function(fit) from_fit(fit, term, fit$df.residual)))
  say("models", c("hypertension", c(arm = "active against", age = "age")[term]), shown(effect, exp))
}
# The mean predicted risks of the weighted adults, with the delta method's error.
standardised <- pooled(Map(function(fit, data) {
  gap <- function(b) {
    risk <- function(arm) weighted.mean(plogis(b[1] + b[2] * arm + b[3] * data$age), data$after)
    unname(risk(1) - risk(0))
  }
  slope <- sapply(1:3, function(k) (gap(coef(fit) + 1e-7 * (1:3 == k)) - gap(coef(fit) - 1e-7 * (1:3 == k))) / 2e-7)
  list(linear = gap(coef(fit)), error = sqrt(drop(slope %*% vcov(fit) %*% slope)), df = fit$df.residual)
}, fits, adults))
say("models", "hypertension > standardised", shown(standardised, points))
say_effect("hypertension, adjusted", standardised)

# ---- A drug study over time

protocol <- "drug_study"
arm_names <- c("drug", "comparator")
all <- transform(read.csv("people.csv"), arm = drug, before = 1, leaves = ifelse(is.na(stopped), Inf, stopped))
formula <- drug ~ age + male
eligible <- subset(all, age < 2)
weigh <- function(f) weights_of(formula, eligible, "ATE", f)
eligible <- transform(eligible, row = seq_along(arm), score = score_of(formula, eligible), after = weigh(1))

say_flow("flow", all, with(all, list(all = TRUE, excluded = age >= 2, oldest = age < 2, weighted = age < 2)))
say_balance("balance", list(eligible), expression(score = score, age = age, men = male))
say_characteristics("characteristics", list(eligible), expression(age = age, women = 1 - male, men = male))

censored_at <- function(lag) transform(eligible, deviated = leaves + lag < time, time = pmin(time, leaves + lag),
                                       status = status * (time <= leaves + lag))
# A row for each month of the first six that someone spent on their strategy, with its weight.
months_on <- function(f) {
  months <- subset(merge(transform(eligible, w = weigh(f)), visits, "pid"), month < time & month <= leaves)
  months <- transform(months[order(months$row, months$month), ], stops = month == leaves, stays = 1)
  for (arm in 0:1) {
    rows <- months$arm == arm & months$month > 0
    fit <- glm(stops ~ factor(month) + age + marker, quasibinomial("cloglog"), months[rows, ], weights = w,
               epsilon = 1e-12)
    months$stays[rows] <- 1 - fitted(fit)
  }
  months <- subset(transform(months, factor = 1 / ave(stays, row, FUN = cumprod)), !stops & month < 6)
  # Stabilising leaves each month's total weight as it was, and so changes no hazard.
  transform(months, dies = status == 1 & time == month + 1,
            w = w * factor * ave(w, arm, month, FUN = sum) / ave(w * factor, arm, month, FUN = sum))
}
visits <- read.csv("visits.csv")
if_staying <- function(f) with(months_on(f), by_arm(arm, function(rows) {
  1 - prod(1 - tapply((w * dies)[rows], month[rows], sum) / tapply(w[rows], month[rows], sum))
}))
of_people <- function(effect) jackknifed(effect, eligible$row)
hazard_ratio <- function(data, weigh) of_people(function(f) with(data, log_hazard_ratio(Surv(time, status), arm, weigh(f))))

staying <- censored_at(0)
death <- of_people(function(f) difference(if_staying(f)))
cells <- timed_cells(staying, 1, 6, 1, if_staying(1))
cells[, 4] <- with(months_on(1), 1000 * means(dies, arm, w))
say_outcome("primary > weighted", cells, shown(death, points))
say_outcome("primary > crude", timed_cells(staying, 1, 6, 1, risks(staying, 1, 6, 1)),
            shown(of_people(function(f) difference(risks(staying, 1, 6, f))), points))
say_follow_up("death", staying, 1, 6)
say_effect("death", death)
say("absolute_and_relative", "death > risk difference at 6", shown(death, points))
say("absolute_and_relative", "death > risk ratio at 6", shown(of_people(function(f) log_ratio(if_staying(f))), exp))
starting <- of_people(function(f) difference(risks(eligible, 1, 6, weigh(f))))
say("starting_and_staying_on", "risk difference > staying", cells[, 2], cells[, 5], shown(death, points))
say("starting_and_staying_on", "risk difference > starting", with(eligible, totals(status == 1 & time <= 6, arm)),
    100 * risks(eligible, 1, 6, weigh(1)), shown(starting, points))
say_effect("death", starting)

treated <- censored_at(1)
soon <- hazard_ratio(treated, weigh)
cells <- timed_cells(treated, 1, Inf, weigh(1), risks(treated, 1, 8, weigh(1)))
say_outcome("secondary > weighted", cells, shown(soon, exp))
say_outcome("secondary > crude", timed_cells(treated, 1, Inf, 1, risks(treated, 1, 8, 1)),
            shown(hazard_ratio(treated, identity), exp))
say_follow_up("within a month", treated, 1, Inf)
say_effect("within a month", soon, exp)
say("absolute_and_relative", "within a month > hazard ratio", shown(soon, exp))
say("absolute_and_relative", "within a month > risk difference at 8",
    shown(of_people(function(f) difference(risks(treated, 1, 8, weigh(f)))), points))
starting <- hazard_ratio(eligible, weigh)
say("starting_and_staying_on", "hazard ratio > staying", cells[, 2], cells[, 5], shown(soon, exp))
say("starting_and_staying_on", "hazard ratio > starting", with(eligible, totals(status, arm)),
    100 * risks(eligible, 1, 8, weigh(1)), shown(starting, exp))
say_effect("within a month", starting, exp)
