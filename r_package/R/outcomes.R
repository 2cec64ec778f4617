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
  censored <- c(attr(surv, "inputAttributes")$event$levels, "censored")[1]
  if (!is.null(states)) columns$status <- factor(columns$status, 0:length(states), c(censored, states))
  columns
}

surv_calls_in <- function(expression) {
  if (!is.call(expression)) return(list())
  if (deparse1(expression[[1]]) %in% c("Surv", "survival::Surv")) return(list(expression))
  do.call(c, c(list(list()), lapply(Filter(is.call, as.list(expression)[-1]), surv_calls_in)))
}

# A Surv object forgets what it was made of. Where the call shows that, keep it for the summary.
with_typed_parts <- function(outcome, expression) {
  if (inherits(outcome, "Surv") && length(calls <- surv_calls_in(expression)) == 1) {
    parts <- as.list(match.call(function(time, time2, event, type, origin) NULL, calls[[1]]))
    typed <- vapply(parts[intersect(c("time", "time2", "event"), names(parts))], expression_text, "")
    if (length(typed) == ncol(outcome)) attr(outcome, "typed") <- gsub("`", "", unname(typed))
  }
  is_listed <- is.call(expression) && identical(expression[[1]], quote(list)) && length(expression) == length(outcome) + 1
  if (is_listed) outcome[] <- Map(with_typed_parts, outcome, as.list(expression)[-1])
  outcome
}

# Python reads a Surv from columns. A part is the column that was typed, or is added under that text.
with_surv <- function(arguments, surv, design) {
  if (nrow(surv) != design$rows) refuse("The Surv object has ", nrow(surv), " rows, and the data ", design$rows, ".")
  data <- if (!is.null(arguments[["data"]])) as_data(arguments$data)
  columns <- surv_columns(surv)
  typed <- attr(surv, "typed")
  parts <- character(0)
  for (k in seq_along(columns)) {
    known <- c(first_frame(data), first_frame(design$arguments[["data"]]))
    is_single <- !is_imputed(data) && !is_imputed(design$arguments[["data"]])
    holds_it <- function(name) {
      column <- known[[name]]
      is_single && identical(if (is.numeric(column) && !is.object(column)) as.numeric(column) else column, columns[[k]])
    }
    # Letters, since a number would read as a code of the status.
    candidates <- c(typed[k], paste(c(typed[k], names(columns)[k])[1], "of outcome", c(LETTERS, outer(LETTERS, LETTERS, paste0))))
    if (is.null(typed) && length(holders <- Filter(holds_it, names(known))) == 1) candidates <- holders
    name <- Find(function(name) !name %in% names(known) || holds_it(name), candidates)
    if (!name %in% names(known)) {
      data <- in_each_frame(if (is.null(data)) columns[0] else data, function(frame) replace(frame, name, columns[k]))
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
