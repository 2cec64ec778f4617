# Writes R files with awkward but ordinary contents. Run it here: Rscript make.R
odd <- data.frame(id = 1:4, x = c(1.5, 2, 3, 4))
odd$scaled <- scale(odd$x, center = 1, scale = 2)
odd$surv <- survival::Surv(odd$x, c(1, 0, 1, 1))
odd$with_na <- addNA(factor(c("a", NA, "b", "a")))
odd$code <- haven::labelled(c("M", "F", "F", "M"), c(male = "M", female = "F"))
odd$dose <- haven::labelled_spss(c(0, 5, 9, 20), c(none = 0, low = 5, refused = 9, high = 20), na_values = 9)
odd$seen <- as.POSIXlt(c("2020-01-02 03:04:05", NA, "2021-01-01 00:00:00", "2022-06-01 00:00:00"), tz = "UTC")
odd$born <- as.Date(c("1970-01-11", NA, "9999-12-31", "1600-01-01"))
odd$big <- bit64::as.integer64(c("9007199254740993", NA, "1", "2"))
odd$town <- c("K\xf6ln", NA, iconv("\u00c5rhus", "UTF-8", "latin1"), "\x80")
odd$digits <- as.character(1:4)
odd$cells <- list(1, 2:3, "a", NULL)
odd$bytes <- as.raw(1:4)
odd$flag <- c(TRUE, NA, FALSE, TRUE)
odd <- odd[c(3, 1, 4, 2), ]
odd$running <- stats::filter(odd$x, c(1, 1), sides = 1)
odd <- cbind(odd, data.frame(twice = 1:4), data.frame(twice = 5:8))
saveRDS(odd, "odd.rds")
saveRDS(odd, "odd_ascii.rds", ascii = TRUE)
model <- glm(am ~ wt, binomial, data.frame(am = c(0, 1, 0, 1), wt = c(1, 2, 3, 2.5)))
counts <- table(odd$id)
save(model, counts, odd, file = "beside.RData", compress = "xz")

set.seed(1)
gaps <- data.frame(x = round(rnorm(30), 2), n = rpois(30, 3), g = factor(sample(c("a", "b"), 30, TRUE)))
gaps$x[2:4] <- gaps$n[5] <- NA
gaps$g[6:7] <- NA
imputed <- mice::mice(gaps[30:1, ], m = 2, printFlag = FALSE, seed = 1)
saveRDS(imputed, "imputed.rds", compress = "xz")
write.csv(mice::complete(imputed, 2), "imputed_2.csv", row.names = FALSE)

# After rbind(), the imputations' row names are no longer those of the data.
parts <- lapply(1:2, function(k) {
  part <- tibble::tibble(x = round(rnorm(30), 2), y = round(rnorm(30), 2), ill = runif(30) < 0.5)
  part$x[c(3, 9) + k] <- part$ill[c(5, 20) + k] <- NA
  mice::mice(part, m = 2, printFlag = FALSE, seed = k)
})
bound <- suppressWarnings(mice::rbind(parts[[1]], parts[[2]]))
saveRDS(bound, "bound.rds", compress = "xz")
write.csv(mice::complete(bound, 2), "bound_2.csv", row.names = FALSE)
completed <- mice::complete(bound, "all")
saveRDS(unname(unclass(completed)), "list.rds")
named <- list(early = completed[[1]], late = completed[[2]])
save(completed, named, file = "lists.RData")

saveRDS(data.frame(
  day = as.POSIXct(c("2012-01-01", "2012-07-01"), tz = "Europe/Berlin"),
  night = as.POSIXct(c("2012-01-01 00:30", "2012-07-01 01:30"), tz = "Europe/Berlin"),
  bare = .POSIXct(as.numeric(as.POSIXct(c("2012-01-01", "2012-07-01"), tz = "Europe/Berlin")))
), "zones.rds")

saveRDS(list2DF(setNames(rep(list(1:54000000), 19), letters[1:19])), "sequences.rds")
zeros <- numeric(1e7)
counter <- 1:3e9
save(zeros, counter, gaps, file = "large.RData", compress = "bzip2")

words <- c("", NA, "a", "123456789", "K\u00f6ln", strrep("x", 265), iconv("\u00c5", "UTF-8", "latin1"))
saveRDS(data.frame(mixed = rep(words, 50), plain = rep(words[1:5], 70), n = 1:350), "words.rds")
followed <- data.frame(d = rep(0:1, 30), x = round(rnorm(60), 2), time = 1:60, status = rep(c(1, 1, 0), 20))
saveRDS(data.frame(followed[1:2], y = with(followed, survival::Surv(time, status))), "surv.rds")

# One length of time in each of difftime's units.
days <- as.difftime(c(0.25, 3, 10, 400, 2, 500), units = "days")
durations <- data.frame(d = rep(0:1, each = 3))
for (unit in c("secs", "mins", "hours", "days", "weeks")) durations[[unit]] <- `units<-`(days, unit)
saveRDS(durations, "durations.rds")
