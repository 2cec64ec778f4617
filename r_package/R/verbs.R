# The members of Python's samples and results that have a function of their own. member() reaches
# all others.

about_outcome <- function(object, verb, outcome, options) {
  design <- design_of(step_of(object))
  call_member(object, verb, with_outcome(c(list(outcome = outcome), named_for_python(options)), design))
}

estimate <- function(object, outcome, ...) {
  if (missing(object) || inherits(object, "formula") || is.character(object)) {
    refuse("In R, make the design first, as in estimate(radius_match(formula, data), outcome).")
  }
  outcome <- with_typed_parts(outcome, substitute(outcome))
  if (are_several(outcome, step_of(object)$rows)) return(estimate_many(object, outcome, ...))
  about_outcome(object, "estimate", outcome, list(...))
}

estimate_many <- function(object, outcomes, ...) {
  outcomes <- with_typed_parts(outcomes, substitute(outcomes))
  arguments <- c(list(outcomes = outcomes), named_for_python(list(...)))
  call_member(object, "estimate_many", with_outcomes(arguments, design_of(step_of(object))))
}

logrank <- function(object, outcome, ...) {
  about_outcome(object, "logrank", with_typed_parts(outcome, substitute(outcome)), list(...))
}

mcnemar <- function(object, outcome, ...) about_outcome(object, "mcnemar", outcome, list(...))

rosenbaum_bounds <- function(object, outcome, ...) {
  about_outcome(object, "rosenbaum_bounds", with_typed_parts(outcome, substitute(outcome)), list(...))
}

regress <- function(object, formula, family = NULL, ..., subset = NULL) {
  if ("offset" %in% ...names()) refuse("Write the offset in the formula, as in y ~ treat + offset(log(time)).")
  if ("weights" %in% ...names()) {
    refuse("regress() uses the sample's weights. For none, pass weighted = FALSE; for your own, use weight(given = ).")
  }
  condition <- as_condition(substitute(subset), object, parent.frame())
  data <- named_for_python(list(...))[["data"]]
  warn_of_codings(formula, if (!is.null(data)) as_data(data), design_of(step_of(object)))
  if (is.function(family)) family <- family()
  family <- if (inherits(family, "family")) list(family = family$family, link = family$link) else list(family = family)
  call_member(object, "regress", c(list(formula = formula), family, list(subset = condition, ...)))
}

standardise <- function(object, effect = NULL, at = NULL, ...) {
  call_member(object, "standardise", list(effect = effect, at = at, ...))
}

compare <- function(designs, outcome, ...) {
  if (!is.list(designs) || is.object(designs) || is.null(names(designs))) {
    refuse("designs must be a list of samples by name, such as list(Pairs = matchit(...), Weights = weight(...)).")
  }
  outcome <- with_typed_parts(outcome, substitute(outcome))
  steps <- lapply(designs, step_of)
  design <- design_of(steps[[1]])
  references <- stats::setNames(lapply(seq_along(steps), structure, class = "calmatch_reference"), names(steps))
  arguments <- with_outcome(c(list(designs = references, outcome = outcome), named_for_python(list(...))), design)
  step <- new_step("compare", python_arguments(arguments, design), design$rows, uses = steps)
  as_object(evaluate(step), step)
}

table_one <- function(object, variables = NULL, ...) {
  if (inherits(variables, "formula")) variables <- formula_text(variables, "variables")
  if (is.character(variables)) variables <- as.list(variables)
  call_member(object, "table_one", list(variables = variables, ...))
}

balance <- function(object, ...) call_member(object, "balance", list(...))

curves <- function(object, times = NULL, ...) call_member(object, "curves", list(times = times, ...))

matched_data <- function(object, ...) call_member(object, "matched_data", list(...))

report <- function(object, path, ...) {
  call_member(object, "report", list(path = path.expand(path), ...))
  invisible(path)
}

export_r <- function(object, folder, ...) {
  call_member(object, "export_r", list(folder = path.expand(folder), ...))
  message("Wrote check.R and rows.csv into ", folder, ". The rows are personal data.")
  invisible(folder)
}

run <- function(path, ...) {
  arguments <- python_arguments(list(path = path.expand(path), ...), list(rows = -1))
  folder <- evaluate(new_step("run", arguments, -1))$value
  message("Wrote the report, with its tables and figures, into ", folder)
  estimates <- file.path(folder, "tables", "estimates.csv")
  table <- if (file.exists(estimates)) utils::read.csv(estimates, na.strings = character(0), encoding = "UTF-8", check.names = FALSE) else data.frame()
  names(table) <- sub("^\ufeff", "", names(table))
  invisible(structure(table, folder = folder))
}
