# R CMD check runs the files beside this folder. Nothing is skipped: without Python, they fail.
same <- function(a, b, tolerance = 1e-7) {
  stopifnot(length(a) > 0, isTRUE(all.equal(as.vector(unlist(a)), as.vector(unlist(b)), tolerance = tolerance)))
}
quietly <- suppressWarnings
refused <- function(call, words) {
  message <- tryCatch({quietly(call); "It was not refused."}, calmatch_error = conditionMessage)
  if (!grepl(words, message, fixed = TRUE)) stop(message)
}
warned <- function(call, words) {
  messages <- character(0)
  withCallingHandlers(call, calmatch_warning = function(raised) {
    messages <<- c(messages, conditionMessage(raised))
    invokeRestart("muffleWarning")
  })
  stopifnot(any(grepl(words, messages, fixed = TRUE)))
}
printed <- function(object) paste(capture.output(print(object)), collapse = "\n")
reloaded <- function(object) unserialize(serialize(object, NULL))
pdf(NULL)

births <- MASS::birthwt
births$race <- factor(births$race, 3:1, c("other", "black", "white"))
births$seen <- as.Date("2020-01-01") + seq_len(nrow(births)) %% 17
