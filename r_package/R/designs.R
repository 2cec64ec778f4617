# The designs. Those of matchit() and radius_match() have MatchIt's fields, and Match() Matching's.

# The covariates as MatchIt's and cobalt's tables want them: numbers and factors.
covariates_of <- function(formula, data, rows, exact) {
  terms <- stats::delete.response(stats::terms(formula, data = data, simplify = TRUE))
  # A formula sees only the data, and the functions that Python knows whether or not R has them.
  known <- list(ns = splines::ns, bs = splines::bs, as_factor = function(x) {
    if (inherits(x, "haven_labelled")) haven::as_factor(x) else factor(x)
  })
  environment(terms) <- list2env(known, parent = asNamespace("stats"))
  frame <- tryCatch(
    stats::model.frame(terms, data, na.action = stats::na.pass)[rows, , drop = FALSE],
    # poly() refuses gaps, even in rows that were dropped for them.
    error = function(problem) stats::model.frame(terms, data[rows, , drop = FALSE], na.action = stats::na.pass)
  )
  attr(frame, "terms") <- NULL
  more <- setdiff(all.vars(terms_in(exact, data)), names(frame))
  frame[more] <- data[rows, more, drop = FALSE]
  frame[] <- lapply(frame, function(column) {
    if (is.character(column) || is.factor(column)) return(factor(column))
    if (inherits(column, c("Date", "POSIXt", "difftime", "haven_labelled"))) as.numeric(column) else column
  })
  frame
}

matchit_fields <- function(answer, arguments, call) {
  fields <- answer$fields
  data <- arguments$data
  labels <- rownames(data)
  named <- function(values) if (!is.null(values)) stats::setNames(values, labels[fields$rows])
  partners <- fields$partners
  if (!is.null(partners)) {
    partners <- matrix(labels[partners], nrow(partners), dimnames = list(labels[fields$focal], NULL))
  }
  method <- if ("method" %in% names(arguments)) arguments$method else "nearest"
  Filter(Negate(is.null), list(
    match.matrix = partners,
    treat = named(as.integer(fields$treat)),
    weights = named(fields$weights),
    subclass = if (!is.null(fields$subclass)) named(factor(fields$subclass)),
    distance = named(fields$distance),
    discarded = named(fields$discarded),
    s.weights = named(fields$s.weights),
    X = covariates_of(arguments$formula, data, fields$rows, arguments[["exact"]]),
    estimand = fields$estimand,
    formula = arguments$formula,
    call = call,
    info = list(method = method, replace = is.null(fields$subclass), description = answer$text),
    # match.data() looks here for the rows, if some were dropped for their gaps.
    model = list(data = data[fields$rows, , drop = FALSE])
  ))
}

design <- function(verb, formula, data, options, call, env) {
  arguments <- named_for_python(c(list(formula = stats::as.formula(formula, env), data = as_data(data)), options))
  arguments <- with_plain_covariates(arguments)
  # Only matchit() takes a formula there.
  if (verb != "matchit" && inherits(arguments[["exact"]], "formula")) {
    arguments$exact <- vapply(as.list(attr(stats::terms(arguments$exact), "variables"))[-1], expression_text, "")
  }
  rows <- nrow(first_frame(arguments$data))
  step <- new_step(verb, python_arguments(arguments, list(rows = rows, arguments = arguments)), rows)
  answer <- evaluate(step)
  if (is.null(answer$fields) || verb == "risk_set_match") return(as_object(answer, step))
  fields <- matchit_fields(answer, arguments, call)
  watched <- c("treat", "weights", "subclass", "s.weights", "match.matrix", "estimand")
  if (verb %in% c("matchit", "radius_match")) {
    class <- c("calmatch_matchit", if (identical(fields$info$method, "subclass")) "matchit.subclass", "matchit")
    return(with_step(fields, class, step, watched))
  }
  # cobalt reads these names from a list of any class.
  names(fields)[names(fields) == "X"] <- "covs"
  fields$info <- fields$info["description"]
  fields[c("model", "formula", "subclass")] <- NULL
  with_step(fields, "calmatch_sample", step, watched)
}

matchit <- function(formula, data, method = "nearest", ...) {
  design("matchit", formula, data, list(method = method, ...), match.call(), parent.frame())
}

radius_match <- function(formula, data, ...) {
  design("radius_match", formula, data, list(...), match.call(), parent.frame())
}

weight <- function(formula, data, estimand, ...) {
  options <- c(if (!missing(estimand)) list(estimand = estimand), list(...))
  design("weight", formula, data, options, match.call(), parent.frame())
}

risk_set_match <- function(formula, data, follow_up, ...) {
  options <- c(if (!missing(follow_up)) list(follow_up = follow_up), list(...))
  design("risk_set_match", formula, data, options, match.call(), parent.frame())
}

crude <- function(formula, data, ...) {
  design("crude", formula, data, list(...), match.call(), parent.frame())
}

Match <- function(Y = NULL, Tr, X, ...) {
  arguments <- list(Y = Y, Tr = Tr, X = X, ...)
  if (is.list(arguments$Weight.matrix)) arguments$Weight.matrix <- arguments$Weight.matrix$Weight.matrix
  # Matching takes labelled codes as numbers.
  for (name in intersect(c("X", "Z"), names(arguments))) {
    value <- arguments[[name]]
    if (is.data.frame(value)) arguments[[name]] <- without_labels(value, labelled_numbers(value))
    if (inherits(value, "haven_labelled")) arguments[[name]] <- as.vector(unclass(value))
  }
  step <- new_step("Match", python_arguments(arguments, list(rows = NROW(Tr))), NROW(Tr))
  # This makes its summary method known.
  requireNamespace("Matching", quietly = TRUE)
  with_step(evaluate(step)$fields, "Match", step, c("weights", "index.treated", "index.control"))
}
