# Redoes a result of calmatch <version> in plain R, and stops with an error if the numbers differ.
# Run it with `Rscript check.R`, or source() it from its folder.
#
# rows.csv has a line for each person, so it is PERSONAL DATA. Keep it as you keep the study's data.

if (!identical(environment(), globalenv())) stop("survival and survey need this run without local =.")
<libraries>
# glm stops a few digits short of the maximum, and a smaller epsilon blinds it to redundant columns.
to_the_maximum <- function(..., start = NULL, etastart = NULL) {
  fit <- glm.fit(..., start = start, etastart = etastart)
  for (step in 1:100) {
    before <- fit$fitted.values
    fit <- glm.fit(..., start = replace(fit$coefficients, is.na(fit$coefficients), 0))
    if (max(abs(fit$fitted.values - before)) < 1e-11 * max(abs(before))) break
  }
  fit
}<precise_cox>

differences <- unchecked <- character(0)
heading <- function(text) cat(sprintf("\n%s\n%-54s %14s %14s\n", text, "", "R", "calmatch"))
show <- function(what, in_r) cat(sprintf("  %-52s %14.7g\n", what, in_r), sep = "")
not_checked <- function(what) unchecked <<- union(unchecked, what)

# Two numbers agree if they differ by at most a millionth of their size, or of `scale`.
# A p-value magnifies any difference in its statistic, so it gets a hundred times as much room.
agree <- function(a, b, scale) {
  close <- abs(a - b) <= 1e-6 * pmax(abs(b), replace(scale, !is.finite(scale), 0)) & is.finite(b)
  length(a) == length(b) & ((close | a == b) %in% TRUE | (is.na(a) & is.na(b)))
}
compare <- function(what, in_r, ours, scale = 0) {
  same <- agree(in_r, ours, scale)
  cat(sprintf("  %-52s %14.7g %14.7g  %s\n", what, in_r, ours, ifelse(same, "same", "DIFFERENT")), sep = "")
  if (!all(same)) differences <<- c(differences, what[!same])
}
compare_all <- function(what, in_r, ours) {
  compare(paste(what, "that agree"), sum(agree(in_r, ours, mean(abs(ours)))), length(ours))
}

script <- sub("^--file=", "", grep("^--file=.*check[.]R$", commandArgs(), value = TRUE))
path <- file.path(dirname(gsub("~+~", " ", c(script, "check.R")[1], fixed = TRUE)), "rows.csv")
if (tools::md5sum(path) != "<md5>") differences <- "rows.csv was changed"
exported <- read.csv(path, colClasses = "character", na.strings = NULL, encoding = "UTF-8")
with_numbers <- function(table, except = NULL) {
  numbers <- setdiff(names(table), except)
  convert <- function(text) if (any(text %in% c("TRUE", "FALSE"))) as.logical(text) else as.numeric(text)
  replace(table, numbers, lapply(table[numbers], convert))
}

<checks>

# ==================================================================================================
not_checked("That rows.csv is true to your data: who is in it, and how their arm and outcome were read.")
not_checked("Any number that is not printed above, such as balance, curves and E-values.")
cat("\nTaken from calmatch, and not checked:\n")
writeLines(strwrap(paste("-", unchecked), 98, exdent = 2))
if (length(differences)) stop("R and calmatch differ: ", toString(unique(differences)), call. = FALSE)
cat("\nR agrees with calmatch on every number that it redid.\n")
