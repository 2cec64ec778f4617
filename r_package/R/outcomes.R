# An outcome, in any of the ways that R users write one.

is_treatment <- function(term, design, data) {
  formula <- design$arguments[["formula"]]
  if (!is.null(formula)) {
    return(identical(term, str2lang(formula)[[2]]) || (design$verb == "risk_set_match" && identical(term, quote(treated))))
  }
  # Match() knows its treatment by its values alone.
  column <- if (is.name(term)) first_frame(data)[[as.character(term)]]
  !is.null(column) && identical(as.character(column), as.character(design$arguments$Tr))
}

left_side <- function(formula, design, data) {
  if (length(formula) == 3 && !identical(formula[[3]], 1) && !is_treatment(formula[[3]], design, data)) {
    refuse(
      "This compares the whole arms, and cannot use the right side of ", deparse1(formula), ". For a ",
      "model with covariates or strata, use regress(). Otherwise give the outcome alone, as in ~ ",
      deparse1(formula[[2]]), "."
    )
  }
  expression_text(formula[[2]])
}

surv_columns <- function(surv) {
  type <- attr(surv, "type")
  if (!type %in% c("right", "counting", "mright", "mcounting")) {
    refuse("Left and interval censoring are not supported. Pass Surv(time, status) or Surv(entry, exit, status).")
  }
  columns <- as.data.frame(unclass(surv)[, , drop = FALSE], row.names = seq_len(nrow(surv)))
  states <- attr(surv, "states")
  if (!is.null(states)) columns$status <- factor(columns$status, 0:length(states), c("censored", states))
  columns
}

# Python reads a Surv from columns. Each part takes the name of a column that holds it, or is added.
with_surv <- function(arguments, surv, design) {
  if (nrow(surv) != design$rows) refuse("The Surv object has ", nrow(surv), " rows, and the data ", design$rows, ".")
  data <- if (!is.null(arguments[["data"]])) as_data(arguments$data)
  is_single <- !is_imputed(data) && !is_imputed(design$arguments[["data"]])
  known <- if (is_single) c(data, design$arguments[["data"]])
  parts <- character(0)
  columns <- surv_columns(surv)
  for (part in names(columns)) {
    holds_it <- function(column) is.numeric(column) && !is.object(column) && identical(as.numeric(column), columns[[part]])
    name <- Find(function(name) holds_it(known[[name]]), names(known))
    if (is.null(name)) {
      name <- utils::tail(make.unique(c(names(first_frame(data)), names(first_frame(design$arguments[["data"]])), part)), 1)
      if (is.null(data)) data <- columns[0]
      data <- in_each_frame(data, function(frame) replace(frame, name, columns[part]))
    }
    parts <- c(parts, deparse1(as.name(name), backtick = TRUE))
  }
  arguments$data <- data
  arguments$outcome <- paste0("Surv(", toString(parts), ")")
  arguments
}

with_outcome <- function(arguments, design) {
  outcome <- arguments$outcome
  if (inherits(outcome, "Surv")) return(with_surv(arguments, outcome, design))
  if (inherits(outcome, "formula")) arguments$outcome <- left_side(outcome, design, arguments[["data"]])
  arguments
}

# Each of several outcomes is one by itself, or a list of one with options of its own.
with_outcomes <- function(arguments, design) {
  outcomes <- arguments$outcomes
  if (inherits(outcomes, c("formula", "Surv")) || "outcome" %in% names(outcomes)) outcomes <- list(outcomes)
  if (!is.null(names(outcomes))) refuse("The outcomes cannot have names. To label them, use labels = in report().")
  arguments$outcomes <- list()
  for (entry in as.list(outcomes)) {
    entry <- if (is.list(entry) && !is.object(entry)) named_for_python(entry) else list(outcome = entry)
    read <- with_outcome(list(outcome = entry$outcome, data = arguments[["data"]]), design)
    entry$outcome <- read$outcome
    arguments$data <- read$data
    arguments$outcomes <- c(arguments$outcomes, list(with_codes_as_numbers(entry, design)))
  }
  arguments
}

are_several <- function(outcome, rows) {
  (is.list(outcome) && !is.object(outcome)) || (is.character(outcome) && !length(outcome) %in% c(1, rows))
}
