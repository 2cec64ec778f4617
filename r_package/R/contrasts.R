# R can code a factor in ways that Python does not see. A model's coefficients depend on the coding.

other_coding <- function(column) {
  if (!is.factor(column) && !is.character(column) && !is.logical(column)) return(NULL)
  if (!is.null(attr(column, "contrasts"))) return("has contrasts of its own")
  kind <- 1 + is.ordered(column)
  if (getOption("contrasts")[kind] != c("contr.treatment", "contr.poly")[kind]) {
    return("would be coded by your options(contrasts) in R's models")
  }
  if (is.character(column) && !identical(sort(unique(column))[1], sort(unique(column), method = "radix")[1])) {
    return("is text, whose first level in R depends on the locale")
  }
}

warn_of_codings <- function(formula, data, design) {
  frame <- c(first_frame(data), first_frame(design$arguments[["data"]]))
  names <- all.vars(terms_in(formula, frame))
  for (name in if ("." %in% names) unique(names(frame)) else intersect(names, names(frame))) {
    if (is.null(cause <- other_coding(frame[[name]]))) next
    caution(
      "DataWarning", "'", name, "' ", cause, ". calmatch uses R's default contrasts, and sorts text with ",
      "capitals first, so some coefficients differ from R's. To choose the reference level, use factor() or ",
      "relevel(). For other contrasts, add their columns to the data."
    )
  }
}
