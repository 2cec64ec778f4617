# Greedy matching on a fitted logit as MatchIt documents it, in a plain loop. The tests use it in
# place of Debian's MatchIt 4.5.1, which can miss the nearest partner.
matchit <- function(formula, data, ratio = 1) {
  fit <- glm(formula, binomial, data)
  score <- fitted(fit)
  treated <- which(fit$y == 1)
  data$subclass <- match(seq_len(nrow(data)), treated)
  for (round in seq_len(ratio)) {
    for (row in treated[order(-score[treated])]) {
      free <- which(is.na(data$subclass))
      data$subclass[free[which.min(abs(score[free] - score[row]))]] <- data$subclass[row]
    }
  }
  data
}

match.data <- function(object, ...) object[!is.na(object$subclass), ]
