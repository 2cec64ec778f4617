Survey <- function(weights, psu = NULL, strata = NULL) {
  structure(list(weights = weights, psu = psu, strata = strata), class = "calmatch_survey")
}

Radius <- function(width, scale = "probability") {
  structure(list(width = width, scale = scale), class = "calmatch_radius")
}

# The covariates as MatchIt's tables want them: numbers and factors.
covariates_of <- function(formula, data, rows, exact) {
  terms <- stats::delete.response(stats::terms(formula, data = data, simplify = TRUE))
  frame <- stats::model.frame(terms, data, na.action = stats::na.pass)[rows, , drop = FALSE]
  attr(frame, "terms") <- NULL
  more <- setdiff(if (is.character(exact)) exact else all.vars(exact), names(frame))
  frame[more] <- data[rows, more, drop = FALSE]
  frame[] <- lapply(frame, function(column) {
    if (is.character(column) || is.factor(column)) return(factor(column))
    if (inherits(column, c("Date", "POSIXt", "difftime"))) as.numeric(column) else column
  })
  frame
}

as_matchit <- function(verb, formula, data, options, call, env) {
  formula <- stats::as.formula(formula, env)
  data <- as.data.frame(data)
  step <- new_step(verb, c(list(formula = formula, data = data), options), nrow(data))
  found <- run(step)
  labels <- rownames(data)
  named <- function(values) if (!is.null(values)) stats::setNames(values, labels[found$rows])
  partners <- found$partners
  if (!is.null(partners)) {
    partners <- matrix(labels[partners], nrow(partners), dimnames = list(labels[found$focal], NULL))
  }
  method <- if (is.null(options$method)) "nearest" else options$method
  object <- list(
    match.matrix = partners,
    treat = named(as.integer(found$treat)),
    weights = named(found$weights),
    subclass = if (!is.null(found$subclass)) named(factor(found$subclass)),
    distance = named(found$distance),
    discarded = named(found$discarded),
    s.weights = named(found$s.weights),
    X = covariates_of(formula, data, found$rows, options$exact),
    estimand = found$estimand,
    formula = formula,
    call = call,
    info = list(method = method, replace = is.null(found$subclass), description = found$text),
    # match.data() looks here for the rows, if some were dropped for their gaps.
    model = list(data = data[found$rows, , drop = FALSE])
  )
  classes <- c("calmatch_matchit", if (method == "subclass") "matchit.subclass", "matchit")
  structure(Filter(Negate(is.null), object), class = classes, calmatch = step)
}

matchit <- function(formula, data, method = "nearest", ...) {
  as_matchit("matchit", formula, data, list(method = method, ...), match.call(), parent.frame())
}

radius_match <- function(formula, data, ...) {
  as_matchit("radius_match", formula, data, list(...), match.call(), parent.frame())
}

print.calmatch_matchit <- function(x, ...) {
  writeLines(x$info$description)
  invisible(x)
}

Match <- function(Y = NULL, Tr, X, ...) {
  arguments <- list(Y = Y, Tr = Tr, X = X, ...)
  if (inherits(X, "glm")) {
    if (any(X$prior.weights != 1) || !is.null(X$offset)) {
      stop("A model with weights or an offset is not covered. Pass its fitted values.", call. = FALSE)
    }
    arguments$X <- stats::model.matrix(X)[, -1, drop = FALSE]
    arguments[c("fit_score", "link")] <- list(TRUE, X$family$link)
  }
  if (is.list(arguments$Weight.matrix)) arguments$Weight.matrix <- arguments$Weight.matrix$Weight.matrix
  # As in Matching, rows are paired by position, whatever their names.
  arguments <- lapply(arguments, function(value) {
    if (is.data.frame(value)) rownames(value) <- NULL
    value
  })
  step <- new_step("Match", arguments, length(Tr))
  structure(run(step)$fields, class = "Match", calmatch = step)
}
