# R's usual methods. Every number in them is one that Python gave.

refuse_further <- function(...) {
  if (...length()) refuse("This method has no use for ", toString(replace(names_of(list(...)), !nzchar(names_of(list(...))), "a further argument")), ".")
}

# data.frame() and its kin add these to every call of as.data.frame().
own_arguments <- function(...) {
  arguments <- list(...)
  arguments[!names_of(arguments) %in% c("stringsAsFactors", "check.names", "fix.empty.names", "make.names", "col.names", "cut.names")]
}

as_summary <- function(text) structure(text, class = "calmatch_summary")

print.calmatch_summary <- function(x, ...) {
  writeLines(unclass(x))
  invisible(x)
}

# Samples ----

print.calmatch_sample <- function(x, ...) {
  writeLines(x$info$description)
  invisible(x)
}

summary.calmatch_sample <- function(object, ...) as_summary(call_member(object, "summary", list(...)))

as.data.frame.calmatch_sample <- function(x, row.names = NULL, optional = FALSE, ...) {
  call_member(x, "matched_data", own_arguments(...))
}

# A few numbers or words can stand in a condition's text, if they survive being written.
can_be_written <- function(value) {
  is.atomic(value) && !is.object(value) && length(value) %in% 1:20 && !anyNA(value) &&
    identical(eval(str2lang(deparse1(value))), value)
}

# A condition goes as text if it can, with the caller's values in it, so that a summary can show it.
as_condition <- function(condition, object, caller) {
  data <- first_frame(design_of(step_of(object))$arguments[["data"]])
  if (is.call(condition) && any(all.vars(condition) %in% names(data))) {
    values <- mget(setdiff(all.vars(condition), names(data)), caller, ifnotfound = list(NULL), inherits = TRUE)
    values <- lapply(values, function(value) if (is.numeric(value) && !is.object(value)) as.numeric(value) else value)
    condition <- do.call(substitute, list(condition, Filter(can_be_written, values)))
  }
  others <- setdiff(all.vars(condition), names(data))
  is_text <- is.call(condition) && !identical(condition[[1]], quote(`~`)) &&
    !any(vapply(others, function(name) !is.function(get0(name, caller, ifnotfound = c)), NA))
  if (is_text) deparse1(condition) else eval(condition, data, caller)
}

subset.calmatch_sample <- function(x, subset, ...) {
  member(x, "subset", as_condition(substitute(subset), x, parent.frame()), ...)
}

# MatchIt's own methods apply once it is loaded. Without it, calmatch's stand in.
summary.calmatch_matchit <- function(object, ...) {
  if (requireNamespace("MatchIt", quietly = TRUE)) NextMethod() else summary.calmatch_sample(object, ...)
}

plot.calmatch_matchit <- function(x, ...) {
  if (requireNamespace("MatchIt", quietly = TRUE)) NextMethod() else plot.calmatch_sample(x, ...)
}

# Results of Match(), whose summary is Matching's ----

as_effect <- function(object) call_member(object, "as_effect")

coef.Match <- function(object, ...) coef(as_effect(object), ...)

confint.Match <- function(object, parm, level = 0.95, ...) confint(as_effect(object), parm, level, ...)

vcov.Match <- function(object, ...) vcov(as_effect(object), ...)

tidy.Match <- function(x, ...) tidy.calmatch_effect(as_effect(x), ...)

plot.Match <- function(x, ...) plot(as_effect(x), ...)

as.data.frame.Match <- function(x, row.names = NULL, optional = FALSE, ...) as.data.frame(as_effect(x), ...)

# Effects, models and tests ----

as.data.frame.calmatch_effect <- function(x, row.names = NULL, optional = FALSE, ...) {
  options <- own_arguments(...)
  names(options) <- sub("^conf[._]level$", "level", names_of(options))
  if (length(options)) return(call_member(x, "tidy", options))
  structure(x, class = "data.frame", text = NULL, calmatch = NULL)
}

# A part of a result, or several bound together, is a plain table.
`[.calmatch_effect` <- function(x, ...) as.data.frame(x)[...]

rbind.calmatch_effect <- function(...) {
  tables <- lapply(list(...), function(table) if (inherits(table, "calmatch_effect")) as.data.frame(table) else table)
  columns <- unique(unlist(lapply(Filter(is.data.frame, tables), names)))
  # Results differ in their optional columns, such as `at`.
  do.call(rbind, lapply(tables, function(table) {
    if (is.data.frame(table) && nrow(table)) table[setdiff(columns, names(table))] <- NA
    table
  }))
}

print.calmatch_effect <- function(x, ...) {
  given <- attr(x, "calmatch")$given
  is_whole <- !is.null(attr(x, "text")) && is_unchanged(x) && (is.null(given) || length(given) == length(x))
  if (!is_whole) {
    print(as.data.frame(x), ...)
  } else if (any(c("level", "conf.level") %in% ...names())) {
    print(summary(x, ...))
  } else {
    writeLines(attr(x, "text"))
  }
  invisible(x)
}

summary.calmatch_effect <- function(object, ...) {
  options <- list(...)
  names(options) <- sub("^conf[._]level$", "level", names_of(options))
  if (length(options)) return(as_summary(call_member(object, "summary", options)))
  step_of(object)
  as_summary(attr(object, "text"))
}

at_level <- function(object, level) {
  step_of(object)
  if (level == 0.95) as.data.frame(object) else call_member(object, "tidy", list(level = level))
}

# What tells the rows of a table apart.
row_labels <- function(table) {
  part <- function(name, before = "") {
    values <- table[[name]]
    if (is.null(values)) "" else ifelse(is.na(values) | values == "", "", paste0(before, values))
  }
  subgroup <- ifelse(nzchar(part("by")), paste0(", ", part("by"), " = ", part("subgroup")), "")
  outcome <- if (length(unique(table[["outcome"]])) > 1) paste0(table$outcome, ": ") else ""
  event <- if (length(unique(table[["event"]])) > 1) part("event", ", event ") else ""
  period <- paste0(part("period_start", " after "), ifelse(nzchar(part("at")), "", sub(" to Inf", "", part("period_end", " to "))))
  list(before = outcome, after = paste0(part("at", " at "), period, event, subgroup, part("design", ", ")))
}

rows_of_ratios <- function(object) {
  if (!is.null(object[["std_error_scale"]])) return(object$std_error_scale %in% "log")
  # A contrast of coefficients has no such column.
  rep(!inherits(object, "calmatch_model") && member(object, "effect") == "ratio", nrow(object))
}

# As for R's models, a ratio's coefficient is its logarithm, and its name says so.
coefficient_table <- function(object, level = 0.95, exponentiate = FALSE) {
  if (is.null(object[["estimate"]]) || is.null(object[["conf_low"]])) {
    refuse("A test has no coefficients. Use as.data.frame() or tidy().")
  }
  table <- at_level(object, level)
  scaled <- c("estimate", "conf_low", "conf_high")
  is_ratio <- rows_of_ratios(object)
  # Coefficients, and sums of them.
  if (is.null(table[["std_error_scale"]]) && !any(is_ratio)) {
    if (exponentiate) table[scaled] <- exp(table[scaled])
    return(table)
  }
  if (exponentiate && !any(is_ratio)) refuse("exponentiate = TRUE is for results that are ratios, and this is none.")
  is_logged <- is_ratio & !exponentiate
  table[is_logged, scaled] <- log(table[is_logged, scaled])
  if (is.null(table[["effect"]])) {
    # A sum of coefficients is itself the logarithm.
    sum <- sub("^exp[(](.*)[)]$", "\\1", table$term)
    table$term <- if (exponentiate) paste0("exp(", sum, ")") else sum
    return(table)
  }
  step <- step_of(object)
  if (step$verb == "standardise" && is.null(table[["at"]])) table$at <- step$arguments[["at"]]
  labels <- row_labels(table)
  measure <- table$effect
  table$term <- make.unique(paste0(labels$before, ifelse(is_logged, paste0("log(", measure, ")"), measure), labels$after))
  table
}

coef.calmatch_effect <- function(object, ...) {
  refuse_further(...)
  table <- coefficient_table(object)
  stats::setNames(table$estimate, table$term)
}

confint.calmatch_effect <- function(object, parm, level = 0.95, ...) {
  refuse_further(...)
  table <- coefficient_table(object, level)
  tails <- paste(format(100 * c(1 - level, 1 + level) / 2, trim = TRUE, digits = 3), "%")
  limits <- matrix(c(table$conf_low, table$conf_high), ncol = 2, dimnames = list(table$term, tails))
  if (missing(parm)) limits else limits[parm, , drop = FALSE]
}

vcov.calmatch_effect <- function(object, ...) {
  refuse_further(...)
  table <- coefficient_table(object)
  # Several effects share their people, and their covariances are not known.
  covariance <- matrix(NA_real_, nrow(table), nrow(table), dimnames = list(table$term, table$term))
  diag(covariance) <- table$std_error^2
  if (inherits(object, "calmatch_model")) {
    covariance[] <- as.matrix(Filter(is.numeric, call_member(object, "covariance")))
  }
  covariance
}

tidy.calmatch_effect <- function(x, conf.int = TRUE, conf.level = level, exponentiate = FALSE, level = 0.95, ...) {
  # mice's pool() passes these to every model.
  do.call(refuse_further, list(...)[!names_of(list(...)) %in% c("effects", "parametric")])
  if (is.null(x[["conf_low"]])) {
    table <- as.data.frame(x)
  } else {
    table <- coefficient_table(x, conf.level, exponentiate)
    columns <- c("term", "estimate", "std_error", "statistic", "p_value", if (conf.int) c("conf_low", "conf_high"))
    names(table)[names(table) == "p_value_holm"] <- "adj_p_value"
    more <- c("adj_p_value", "outcome", "event", "at", "period_start", "period_end", "design", "by", "subgroup", "heterogeneity_p_value")
    table <- table[intersect(c(columns, more), names(table))]
  }
  stats::setNames(table, chartr("_", ".", names(table)))
}

glance.calmatch_effect <- function(x, ...) call_member(x, "glance")

nobs.calmatch_effect <- function(object, ...) glance.calmatch_effect(object)$nobs

df.residual.calmatch_effect <- function(object, ...) glance.calmatch_effect(object)$df.residual

formula.calmatch_effect <- function(x, ...) {
  step <- step_of(x)
  if (step$verb != "regress") refuse("Only a result of regress() has a formula.")
  stats::as.formula(step$arguments$formula, globalenv())
}

# R's defaults would take the table of results for the data, and answer with NULL or nonsense.
refuse_rows <- function(object, ...) {
  refuse("A result does not hold its rows. Use matched_data() on the sample, or predict() on a model.")
}

predict.calmatch_model <- function(object, newdata, type = "response", ...) {
  if (missing(newdata)) refuse("predict() needs newdata, a data frame of the rows to predict for.")
  if (!identical(type, "response")) {
    refuse("predict() gives the outcome's mean or risk, as type = \"response\" does. Leave type out.")
  }
  # New rows are not the study's, even if they are as many.
  source <- step_of(object)
  arguments <- python_arguments(list(data = newdata, ...), list(rows = -1))
  evaluate(new_step("predict", arguments, source$rows, source))$value
}
