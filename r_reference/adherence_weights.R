# Censoring at stopping or switching, and weights for it, the slow and plain way: a row for every
# person and every whole time, glm for the chance of leaving, and survival for the rest. Nothing is
# shared with the Python package.
#
# `people` has pid, drug, time, status (0 censored, 1 the event, 2 a competing one), stopped and
# weights. `visits` has pid, day and the covariates that change. At one time, an event comes first,
# then drop-out, then a deviation.
suppressMessages(library(survival))

# Row t of a person holds what was known at t, and stands for the interval (t, t + 1].
person_times <- function(people, visits, lag) {
  people$stopped[is.na(people$stopped) | people$stopped >= people$time] <- Inf
  people$end <- pmin(people$time, people$stopped + lag)
  long <- people[rep(seq_len(nrow(people)), people$end + 1), ]
  long$t <- sequence(people$end + 1) - 1
  visits <- visits[order(visits$pid, visits$day), ]
  span <- max(visits$day, long$t) + 1
  latest <- findInterval(long$pid * span + long$t, visits$pid * span + visits$day)
  cbind(long, visits[latest, setdiff(names(visits), c("pid", "day")), drop = FALSE])
}

# Each row's chance of staying through its time, by a model in each arm with a term for each time.
chance_of_staying <- function(long, at_risk, leaves, terms) {
  chance <- rep(1, nrow(long))
  for (arm in 0:1) {
    rows <- long$drug == arm & at_risk
    share <- tapply(leaves[rows], long$t[rows], mean)
    rows <- rows & long$t %in% as.numeric(names(share)[share > 0 & share < 1])
    fit <- glm(reformulate(c("factor(t)", terms), "leaves"), quasibinomial("cloglog"),
               cbind(long, leaves)[rows, ], weights = weights, epsilon = 1e-12, maxit = 100)
    chance[rows] <- 1 - fitted(fit)
  }
  chance
}

# The intervals that are followed, with the design's weight times the stabilised one as `w`.
weighted_intervals <- function(people, visits, adherence, censoring = NULL, lag = 0, cap = 1) {
  long <- person_times(people, visits, lag)
  so_far <- function(chance) ave(chance, long$pid, FUN = cumprod)
  could_stop <- long$t < long$time & long$t <= long$stopped
  adherent <- so_far(chance_of_staying(long, could_stop, long$t == long$stopped, adherence))
  earlier <- seq_len(nrow(long)) - lag
  factor <- ifelse(long$t >= lag, 1 / adherent[pmax(earlier, 1)], 1)
  if (length(censoring)) {
    leaves_now <- long$t == long$time
    could_drop <- !(leaves_now & long$status > 0)
    factor <- factor / so_far(chance_of_staying(long, could_drop, leaves_now, censoring))
  }
  long$factor <- factor
  long <- long[long$t < long$end, ]
  for (rows in split(seq_len(nrow(long)), list(long$drug, long$t), drop = TRUE)) {
    capped <- pmin(long$factor[rows], quantile(long$factor[rows], cap, type = 1))
    long$factor[rows] <- capped / weighted.mean(capped, long$weights[rows])
  }
  long$w <- long$weights * long$factor
  long$ends <- ifelse(long$t + 1 == long$time, long$status, 0)
  long
}

# Each arm's risk at the times from 0 to `at`, controls first.
risks_of <- function(long, at) {
  sapply(0:1, function(arm) {
    rows <- long[long$drug == arm, ]
    # Each interval is a subject of its own, since survfit would hold a subject's weight fixed.
    curve <- survfit(Surv(t, t + 1, factor(ends, 0:2)) ~ 1, rows, weights = w,
                     id = seq_len(nrow(rows)), se.fit = FALSE)
    summary(curve, 0:at, extend = TRUE)$pstate[, 2]
  })
}

# The risks and restricted means at a time, and two Cox models.
effects_of_staying_on <- function(long, at) {
  risks <- risks_of(long, at)
  cox <- function(terms) {
    coef(coxph(reformulate(terms, "Surv(t, t + 1, ends == 1)"), long, weights = w, robust = FALSE,
               eps = 1e-11, toler.chol = 1e-13))
  }
  list(risks = risks[at + 1, ], `restricted means` = at - colSums(risks[1:at, ]),
       `log hazard ratio` = cox("drug"), adjusted = cox(c("drug", "age")))
}
