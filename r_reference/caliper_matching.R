# Caliper (radius) matching, written straight from the formulas of Kormos, van der Pas and
# van der Vaart (2023), arXiv:2304.08373, and from docs/method.md. It is slow on purpose: every
# unit is compared with every other, and nothing is shared with the Python package.
#
#   source("r_reference/caliper_matching.R")
#   fit <- caliper_match(y, d, x = cbind(age, educ), estimand = "ATT", caliper = "auto")
#   fit$estimate; fit$std_error

log_rate <- function(s) list(rule = "log_rate", s = s)
radius <- function(width, scale = "probability") list(rule = "radius", width = width, scale = scale)

# ---- The score ----------------------------------------------------------------------------------

fit_score <- function(d, x, link, rows) {
  x <- cbind(1, as.matrix(x))
  family <- binomial(link)
  first <- suppressWarnings(glm(d[rows] ~ 0 + x[rows, , drop = FALSE], family = family))
  x <- x[, !is.na(coef(first)), drop = FALSE]
  x <- sweep(x, 2, sqrt(colMeans(x^2)), "/")
  # glm's default stopping rule leaves too few digits for a reference.
  theta <- coef(suppressWarnings(glm(d[rows] ~ 0 + x[rows, , drop = FALSE], family = family,
                                     control = list(epsilon = 1e-300, maxit = 60))))
  t <- apply(x, 1, function(row) sum(row * theta))
  g <- if (link == "logit") plogis else pnorm
  slope <- if (link == "logit") dlogis(t) else dnorm(t)
  list(x = x, t = t, p = g(t), logit = g(t, log.p = TRUE) - g(-t, log.p = TRUE),
       slope = slope, kappa = slope / (g(t) * g(-t)))
}

score_rows <- function(score, rows) {
  lapply(score, function(v) if (is.matrix(v)) v[rows, , drop = FALSE] else v[rows])
}

total_information <- function(score) crossprod(score$x, score$x * score$slope * score$kappa)

# ---- Matching -----------------------------------------------------------------------------------

log_term <- function(d) max(log(table(d)) / (table(d) + 1))
robust_spread <- function(logit) {
  central <- unname(diff(quantile(logit, c(0.05, 0.95)))) / 3.29
  if (sd(logit) <= 2 * central || central <= 1e-9) return(sd(logit))
  min(sd(logit), 2 * if (IQR(logit) > 1e-9) IQR(logit) / 1.349 else central)
}
adaptive_radius <- function(logit, d) max(4 * robust_spread(logit) * log_term(d), 1e-9)

# Returns the radius, the counts M, and the function that lists a unit's matches.
find_matches <- function(score, d, strata, caliper) {
  if (is.character(caliper)) caliper <- list(rule = caliper)
  n <- length(d)
  on_logit <- caliper$rule == "adaptive" || (caliper$rule == "radius" && caliper$scale != "probability")
  v <- if (on_logit) score$logit else score$p
  arm <- list(which(d == 0), which(d == 1))
  opposite <- function(i) { j <- arm[[2 - d[i]]]; j[strata[j] == strata[i]] }
  nearest <- sapply(seq_len(n), function(i) min(abs(v[opposite(i)] - v[i]), Inf))
  delta <- switch(caliper$rule,
    auto = max(nearest[is.finite(nearest)], log_term(d)),
    log_rate = caliper$s * log(n) / n,
    radius = caliper$width * if (caliper$scale == "logit_sd") sd(v) else 1,
    adaptive = adaptive_radius(v, d))
  own <- rep(delta, n)
  if (caliper$rule == "adaptive") own <- ifelse(nearest > delta, nearest + 1e-9, delta)
  set <- function(i) { j <- opposite(i); j[abs(v[j] - v[i]) <= own[i]] }
  list(radius = delta, set = set, M = sapply(seq_len(n), function(i) length(set(i))))
}

# ---- Appendix A ---------------------------------------------------------------------------------

kernel_components <- function(y, d, score, estimand, estimate, sought, counted, n_fit, settings) {
  n <- length(y)
  p <- score$p
  gamma <- if (is.null(settings$bandwidth)) 0.2 * n^(-1 / 4.0000001) else settings$bandwidth
  gamma_t <- if (is.null(settings$index_bandwidth)) 0.5 * n^(-1 / 4.0000001) else settings$index_bandwidth
  a <- if (is.null(settings$trim)) 0 else settings$trim
  inside <- which(p >= min(p) + a & p <= max(p) - a)
  K <- dnorm
  dK <- function(u) -u * dnorm(u)
  mu <- sigma2 <- matrix(NA, n, 2)
  q <- list(0, 0)
  for (k in 0:1) {
    j <- which(d == k)
    N <- length(j)
    if (!is.null(score$x)) x_arm <- score$x[j, , drop = FALSE]
    for (i in inside) {
      u <- (p[j] - p[i]) / gamma
      h <- sum(K(u)) / (N * gamma)
      q_mu <- sum(y[j] * K(u)) / (N * gamma)
      mu[i, k + 1] <- q_mu / h
      sigma2[i, k + 1] <- sum(y[j]^2 * K(u)) / (N * gamma) / h - (q_mu / h)^2
      if (is.null(score$x) || !counted[i]) next
      dq_dp <- -sum(y[j] * dK(u)) / (N * gamma^2)
      dh_dp <- -sum(dK(u)) / (N * gamma^2)
      on_t <- dK((score$t[j] - score$t[i]) / gamma_t) / (score$slope[i] * N * gamma_t^2)
      dq_dtheta <- colSums(x_arm * y[j] * on_t)
      dh_dtheta <- colSums(x_arm * on_t)
      Lambda <- (dq_dtheta * h - q_mu * dh_dtheta) / h^2 +
        (dq_dp * h - q_mu * dh_dp) / h^2 * score$slope[i] * score$x[i, ]
      q[[k + 1]] <- q[[k + 1]] + Lambda / length(inside)
    }
  }
  p_1 <- mean(counted)
  noise <- switch(estimand,
    ATE = sigma2[, 1] / (1 - p) + sigma2[, 2] / p,
    ATT = p^2 * sigma2[, 1] / (1 - p) + p * sigma2[, 2],
    ATC = (1 - p) * sigma2[, 1] + (1 - p)^2 * sigma2[, 2] / p)
  v_score <- 0
  if (!is.null(score$x)) {
    q <- q[[2]] - q[[1]]
    v_score <- sum(q * solve(total_information(score) / n, q)) / p_1^2 * n / n_fit
  }
  c(tau = mean((counted * (mu[, 2] - mu[, 1])^2)[inside]) / p_1^2 - estimate^2 / p_1,
    sigma = mean((noise * (counted | !sought))[inside]) / p_1^2,
    score = v_score)
}

# ---- The influence function ---------------------------------------------------------------------

spline_knots <- function(t, other, spacing) {
  t <- sort(t)
  N <- length(t)
  if (N < 5) return(t[1])
  pieces <- floor(min(N^0.6 + 1e-9, N / 15))
  if (pieces %% 2 == 0) pieces <- max(pieces - 1, 1)
  rank <- (0:pieces) * (N - 1) / pieces
  knots <- t[1 + ifelse(rank < (N - 1) / 2, ceiling(rank), floor(rank))]
  shared <- Filter(function(value) sum(t == value) >= 3, intersect(t, other))
  knots <- sort(c(knots, shared))
  cell <- round((knots - (t[1] + t[N]) / 2) / spacing)
  knots <- knots[(!duplicated(cell) & cell <= 0) | (!duplicated(cell, fromLast = TRUE) & cell >= 0)]
  knots[c(TRUE, diff(knots) > 1e-9)]
}

# Regresses each column of `v` on the score within one arm, stratum by stratum.
smooth_in_arm <- function(v, t, in_arm, strata, spacing) {
  fitted <- 0 * v
  leverage <- numeric(length(t))
  for (s in unique(strata[in_arm])) {
    all <- which(strata == s)
    own <- in_arm[all]
    knots <- spline_knots(t[all][own], t[all][!own], spacing)
    K <- length(knots)
    B <- matrix(1, length(all), K)
    if (K > 1) for (k in 1:K) B[, k] <- approx(knots, as.numeric(1:K == k), t[all], rule = 2)$y
    decomposition <- qr(B[own, , drop = FALSE])
    heights <- qr.coef(decomposition, v[all[own], , drop = FALSE])
    fitted[all, ] <- B %*% heights
    leverage[all[own]] <- rowSums(qr.Q(decomposition)^2)
  }
  list(fitted = fitted, leverage = leverage)
}

# The slope of v on t within strata, with a little weight on the slope across them.
trend <- function(v, t, strata) {
  centred <- 0.99 * (t - ave(t, strata)) + 0.01 * (t - mean(t))
  if (sum(centred * t) > 1e-18 * length(t) && var(t) > 0) sum(centred * v) / sum(centred * t) else 0
}

# `gradient` holds the effect's derivatives in the control and treated means.
influence_terms <- function(y, d, score, strata, f, w, idle, means, gradient, adjustment,
                            information, same_rows) {
  n <- length(y)
  size <- sum(f) + sum(idle)
  spacing <- adaptive_radius(score$logit, d)
  between <- idle * (sum(gradient) * y - sum(gradient * means))
  e <- h <- numeric(n)
  x_fitted <- score$x
  bias <- 0
  for (k in 0:1) {
    own <- d == k
    r <- y - adjustment$prediction[, k + 1]
    fit <- smooth_in_arm(cbind(r, score$logit, score$x), score$logit, own, strata, spacing)
    mu <- fit$fitted[, 1]
    between <- between + gradient[k + 1] * f * (mu + adjustment$prediction[, k + 1] - means[k + 1])
    extended <- mu + trend(r[own], score$logit[own], strata[own]) * (score$logit - fit$fitted[, 2])
    bias <- bias + gradient[k + 1] * sum((own * (f + w) - f) * extended) / size
    e[own] <- (r - mu)[own]
    h[own] <- fit$leverage[own]
    if (!is.null(score$x)) x_fitted[own, ] <- fit$fitted[own, -(1:2)]
  }
  g <- gradient[d + 1]
  W <- f + w + adjustment$weight
  usable <- h < 0.999
  restore <- ifelse(usable, 1 / (1 - h), 0) / (1 - pmin(adjustment$leverage, 0.9))
  few_units <- 1 + (qnorm(0.975)^2 + 1) / 2 * sum((g * W)^4) / sum((g * W)^2)^2
  # Squares of the smooth part, shrunk by the noise that it absorbed, and of the whole.
  combine <- function(smooth, rough, in_own) {
    noise <- sum(h * restore * (in_own^2 + w * (g * e)^2))
    if (sum(smooth^2) > noise) smooth <- smooth * sqrt(1 - noise / sum(smooth^2)) else smooth <- 0
    c(sum(smooth^2), sum((smooth + rough)^2))
  }
  known <- combine(between, sqrt(few_units * restore) * W * g * e, f * g * e)
  typical <- function(rows) {
    if (sum((usable * (1 - h))[rows]) <= 0.5) rows <- TRUE
    if (sum((usable * (1 - h))[rows]) <= 0.5) 0 else sum(e[rows]^2) / sum((usable * (1 - h))[rows])
  }
  alone <- few_units * sum(g^2 * pmax(W^2 - abs(W), 0) * (!usable) * c(typical(d == 0), typical(d == 1))[d + 1])
  from_score <- 0
  direction <- NULL
  if (!is.null(score$x)) {
    x_tilde <- score$x - x_fitted
    q <- colSums((1 - 2 * d) * g * w * e * restore * score$kappa * x_tilde)
    direction <- solve(information, q)
    from_score <- sum(q * direction)
    if (same_rows) {
      s <- score$kappa * (d - score$p)
      share <- ifelse(W > 0, w / W, w)
      overfit <- rowSums((score$x %*% solve(information)) * score$x) * score$kappa^2 *
        share * (2 * abs(d - score$p) - share)
      scale <- few_units * restore * if (adjustment$used) 1 else pmin(pmax(1 + overfit, 0.5), 2)
      rest <- s * x_tilde %*% direction
      from_score <- combine(between + s * x_fitted %*% direction, sqrt(scale) * (W * g * e + rest),
                            f * g * e + rest)[2] - known[2]
    }
  }
  list(components = n / size^2 * c(tau = known[1], sigma = known[2] - known[1] + alone, score = from_score),
       bias = bias, direction = direction, size = size)
}

# ---- Regression adjustment ----------------------------------------------------------------------

adjust <- function(y, d, z, f, w) {
  n <- length(y)
  out <- list(prediction = matrix(0, n, 2), weight = numeric(n), leverage = numeric(n), used = !is.null(z))
  pools <- if (out$used) unique(d[w > 0]) else c()
  for (k in pools) {
    weight <- w * (d == k)
    slopes <- coef(lm(y ~ z, weights = weight))[-1]
    kept <- scale(z[, !is.na(slopes), drop = FALSE], center = FALSE)
    centred <- sweep(kept, 2, colSums(weight * kept) / sum(weight))
    inverse <- solve(crossprod(centred, centred * weight))
    imbalance <- colSums((f * (d != k) - weight) * centred)
    out$prediction[, if (length(pools) == 2) k + 1 else 1:2] <- z %*% ifelse(is.na(slopes), 0, slopes)
    out$weight <- out$weight + weight * drop(centred %*% inverse %*% imbalance)
    out$leverage <- out$leverage + weight * rowSums((centred %*% inverse) * centred)
  }
  out
}

# ---- The estimator ------------------------------------------------------------------------------

# Give a score `p`, or covariates `x` without an intercept. `split` marks the rows that fit the
# score, `z` holds covariates for bias adjustment, and `weights` repeat rows. `kernel` is NULL for
# the influence function, or a list with any of bandwidth, index_bandwidth and trim.
caliper_match <- function(y, d, p = NULL, x = NULL, estimand = "ATT", caliper = "auto",
                          link = "logit", split = NULL, kernel = NULL, unmatched = "drop",
                          effect = "difference", strata = NULL, z = NULL, weights = NULL,
                          common_support = FALSE) {
  rows <- if (is.null(weights)) seq_along(y) else rep(seq_along(y), weights)
  y <- y[rows]
  d <- d[rows]
  strata <- if (is.null(strata)) rep(1, length(y)) else strata[rows]
  fitting <- if (is.null(split)) rep(TRUE, length(y)) else split[rows]
  if (is.null(p)) {
    everyone <- fit_score(d, as.matrix(x)[rows, , drop = FALSE], link, fitting)
    information <- total_information(score_rows(everyone, fitting))
  } else {
    everyone <- list(p = p[rows], logit = log(p[rows] / (1 - p[rows])))
  }
  used <- if (is.null(split)) fitting else !fitting
  trimmed <- used & FALSE
  if (common_support) {
    low <- max(tapply(everyone$p[used], d[used], min))
    high <- min(tapply(everyone$p[used], d[used], max))
    trimmed <- used & (everyone$p < low | everyone$p > high)
  }
  trimmed_surprise <- if (is.null(p)) (everyone$kappa * (d - everyone$p))[trimmed]
  used <- used & !trimmed
  score <- score_rows(everyone, used)
  y <- y[used]
  d <- d[used]
  strata <- strata[used]
  if (!is.null(z)) z <- as.matrix(z)[rows[used], , drop = FALSE]
  n <- length(y)

  matches <- find_matches(score, d, strata, caliper)
  sought <- switch(estimand, ATE = rep(TRUE, n), ATT = d == 1, ATC = d == 0)
  f <- sought & matches$M > 0
  idle <- sought & !f & unmatched == "zero"
  w <- numeric(n)
  for (i in which(f)) { j <- matches$set(i); w[j] <- w[j] + 1 / length(j) }
  adjustment <- adjust(y, d, z, f, w)
  potential <- cbind(y, y)
  for (i in which(f)) {
    j <- matches$set(i)
    other <- 2 - d[i]
    potential[i, other] <- mean(y[j] + adjustment$prediction[i, other] - adjustment$prediction[j, other])
  }
  means <- unname(colMeans(potential[f | idle, , drop = FALSE]))
  transform <- switch(effect, difference = identity, risk_ratio = log, odds_ratio = qlogis)
  gradient <- c(-1, 1) * switch(effect, difference = 1, risk_ratio = 1 / means, odds_ratio = 1 / (means * (1 - means)))
  estimate <- diff(transform(means))

  influence <- function(gradient) {
    terms <- influence_terms(y, d, score, strata, f, w, idle, means, gradient, adjustment,
                             information, is.null(split))
    if (is.null(p) && is.null(split)) {
      moved <- trimmed_surprise * everyone$x[trimmed, , drop = FALSE] %*% terms$direction
      terms$components["score"] <- terms$components["score"] + n * sum(moved^2) / terms$size^2
    }
    terms
  }
  terms <- influence(gradient)
  components <- terms$components
  if (!is.null(kernel)) {
    components <- kernel_components(y, d, score, estimand, estimate, sought, f | idle, sum(fitting), kernel)
  }
  list(estimate = if (effect == "difference") estimate else exp(estimate),
       std_error = suppressWarnings(sqrt(sum(components) / n)), components = components,
       radius = matches$radius, means = means, leftover_bias = terms$bias,
       mean_errors = sqrt(c(sum(influence(c(1, 0))$components), sum(influence(c(0, 1))$components)) / n),
       M = matches$M, w = w, rows = rows[used], score = score$p)
}
