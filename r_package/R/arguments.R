# R's arguments, in forms that the Python end reads. What has no such form is an error.

underscored <- function(names) gsub(".", "_", names, fixed = TRUE)

names_of <- function(values) if (is.null(names(values))) character(length(values)) else names(values)

# Python takes these as formulas, and these as lists of columns.
takes_formula <- c("formula", "exact", "antiexact", "mahvars")
takes_columns <- c("by", "variables", "median", "cluster", "follow_up")

formula_text <- function(formula, name) {
  if (name %in% takes_formula) return(deparse1(formula))
  if (length(formula) == 3) refuse(name, " takes a formula without a left side, such as ~ age + sex.")
  right <- formula[[2]]
  is_sum_of_columns <- all(setdiff(all.names(right), all.vars(right)) == "+")
  if (name %in% takes_columns && is_sum_of_columns) return(all.vars(right))
  expression_text(right)
}

expression_text <- function(expression) {
  if (is.name(expression)) as.character(expression) else deparse1(expression)
}

glm_parts <- function(fit) {
  parts <- list(
    model_matrix = stats::model.matrix(fit), family = unclass(fit$family)[c("family", "link")],
    coefficients = fit$coefficients, y = fit[["y"]], prior.weights = fit$prior.weights,
    offset = fit[["offset"]], converged = fit$converged
  )
  structure(parts, class = "calmatch_glm")
}

in_days <- function(duration, name) {
  days <- as.numeric(duration, units = "days")
  caution(
    "DataWarning", name, " is a duration, and is passed on as ", toString(days), " days. That is ",
    "right only if the outcome's time is in days. To silence this, pass a number in the outcome's unit."
  )
  days
}

refuse_lost_items <- function(value, name) {
  labels <- names_of(value)
  # One caliper without a name is the score's.
  if (name != "caliper" && any(nzchar(labels)) && !all(nzchar(labels))) refuse("Name every item of ", name, ", or none.")
  if (anyDuplicated(labels) && any(nzchar(labels))) {
    refuse(name, " has '", labels[anyDuplicated(labels)], "' twice. Give it once.")
  }
}

as_argument <- function(value, name, design) {
  if (is.null(value)) return(NULL)
  if (inherits(value, "formula")) return(formula_text(value, name))
  if (inherits(value, c("calmatch_reference", "POSIXlt"))) return(value)
  if (inherits(value, "glm")) return(glm_parts(value))
  if (inherits(value, "Surv")) refuse(name, " cannot be a Surv object. Name its columns, as in \"Surv(time, status)\".")
  if (inherits(value, "difftime") && length(value) != design$rows) return(in_days(value, name))
  if (is.data.frame(value) || is.matrix(value)) return(on_known_rows(value, name, design))
  if (is.atomic(value) && !is.complex(value) && !is.raw(value)) {
    # As tapply() and predict() make them.
    if (length(dim(value)) == 1) value <- c(value)
    if (length(value) != design$rows) refuse_lost_items(value, name)
    return(value)
  }
  if (inherits(value, "calmatch_option")) {
    value[] <- Map(as_argument, value, names_of(value), list(list(rows = design$rows)))
    return(value)
  }
  if (is.list(value) && (!is.object(value) || inherits(value, c("calmatch_survey", "calmatch_radius")))) {
    refuse_lost_items(value, name)
    value[] <- Map(as_argument, value, if (is.null(names(value))) rep(name, length(value)) else names(value), list(design))
    return(value)
  }
  refuse(
    name, " is an R object of class '", class(value)[1], "', which cannot be passed to Python. Pass ",
    "numbers, text, a formula or a data frame", if (name == "survey") ", or Survey(weights, psu, strata)", "."
  )
}

named_for_python <- function(arguments) {
  # The caller's arguments are evaluated here.
  withCallingHandlers(force(arguments), simpleError = function(problem) {
    if (grepl("^object '.*' not found", conditionMessage(problem))) {
      refuse(conditionMessage(problem), ". To name a column of the data, put it in quotes or after a ~.")
    }
  })
  if (!all(nzchar(names_of(arguments)))) refuse("Name each further argument.")
  names(arguments) <- underscored(names_of(arguments))
  refuse_lost_items(arguments, "The call")
  arguments
}

python_arguments <- function(arguments, design) {
  arguments <- named_for_python(arguments)
  if (!is.null(arguments[["data"]])) arguments$data <- as_data(arguments$data)
  arguments <- with_codes_as_numbers(arguments, design)
  arguments[] <- Map(as_argument, arguments, names(arguments), list(design))
  arguments
}

option <- function(class, ...) structure(list(...), class = c(paste0("calmatch_", class), "calmatch_option"))

Survey <- function(weights, psu = NULL, strata = NULL) option("survey", weights = weights, psu = psu, strata = strata)

Radius <- function(width, scale = "probability") option("radius", width = width, scale = scale)

History <- function(visits, id, time, ...) option("history", visits, id = id, time = time, ...)
