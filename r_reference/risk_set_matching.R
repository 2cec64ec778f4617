# Risk-set matching and weights for censoring, in plain loops over survival's own models. Nothing is
# shared with the Python package. Times are whole days, and a person has one row.
suppressMessages(library(survival))

# Someone can start on day t if entry <= t < exit. Half a day turns that into survival's (start, stop].
start_model <- function(terms, data) {
  data$starts <- !is.na(data$began) & data$began < data$exit
  data$from <- data$entry - 0.5
  data$to <- ifelse(data$starts, data$began, data$exit - 0.5)
  coxph(reformulate(terms, "Surv(from, to, starts)"), data, model = TRUE, eps = 1e-11, toler.chol = 1e-13)
}

risk_set_match <- function(data, score, ratio, replace, caliper = Inf) {
  began <- ifelse(is.na(data$began) | data$began >= data$exit, Inf, data$began)
  used <- rep(FALSE, nrow(data))
  pairs <- NULL
  for (day in sort(unique(began[is.finite(began)]))) {
    followed <- data$entry <= day & day < data$exit
    width <- caliper * sd(score[followed & began >= day])
    starters <- which(began == day)
    for (round in seq_len(ratio)) for (row in starters[order(-score[starters])]) {
      gap <- abs(score - score[row])
      free <- followed & began > day & data$band == data$band[row] & gap <= width & !used
      free[pairs[pairs[, 1] == row, 2]] <- FALSE
      if (!any(free)) next
      partner <- which(free)[which.min(gap[free])]
      pairs <- rbind(pairs, c(row, partner))
      used[partner] <- !replace
    }
  }
  pairs
}

# The controls' risk by `at`, with a row for each pair and day. `hazard` gives one person's
# cumulative hazard of starting at some days.
control_risk <- function(data, pairs, hazard, at) {
  shares <- 1 / ave(pairs[, 1], pairs[, 1], FUN = length)
  days <- do.call(rbind, lapply(seq_len(nrow(pairs)), function(k) {
    zero <- data$began[pairs[k, 1]]
    own <- data[pairs[k, 2], ]
    day <- seq_len(min(own$exit, own$began, na.rm = TRUE) - zero)
    staying <- exp(-(hazard(own, zero + day - 1) - hazard(own, zero)))
    data.frame(day, died = own$death == 1 & zero + day == own$exit, weight = shares[k] / staying)
  }))
  1 - summary(survfit(Surv(day - 1, day, died) ~ 1, days, weights = weight), at)$surv
}

# One arm's risk by `at` under weights for drop-out. An event comes before a censoring on its day.
weighted_risk <- function(arm, terms, at) {
  arm$lost <- arm$died == 0 & arm$year < at
  arm$leaves <- arm$year + 0.5 * arm$lost
  fit <- coxph(reformulate(terms, "Surv(leaves, lost)"), arm, weights = weights, model = TRUE, robust = FALSE)
  hazard <- vapply(seq_len(at), function(year) {
    -log(summary(survfit(fit, arm), year)$surv[1, ])
  }, numeric(nrow(arm)))
  survival <- vapply(seq_len(at), function(year) {
    weight <- arm$weights * exp(hazard[, year]) * (arm$year >= year)
    1 - sum(weight * arm$died * (arm$year == year)) / sum(weight)
  }, 0)
  1 - prod(survival)
}
