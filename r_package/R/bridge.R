# The one way into Python. All statistics happen there.
#
# A step is a public function of Python's calmatch, or a member of an earlier step's result, with
# its arguments and the number of rows in the study. Each result keeps its step, so that it can be
# made again after saveRDS().

refuse <- function(...) stop(errorCondition(paste0(...), class = "calmatch_error"))

caution <- function(kind, ...) warning(warningCondition(paste0(...), class = c(kind, "calmatch_warning")))

new_step <- function(verb, arguments, rows, on = NULL, uses = list()) {
  list2env(list(verb = verb, arguments = arguments, rows = rows, on = on, uses = uses), parent = emptyenv())
}

evaluate <- function(step) {
  bridge <- python_end()
  target <- if (!is.null(step$on)) python_result(step$on)
  results <- unname(lapply(step$uses, python_result))
  path <- tempfile(fileext = ".rds")
  on.exit(unlink(path))
  saveRDS(step$arguments, path, compress = FALSE)
  both <- bridge$call(step$verb, path, as.integer(step$rows), target, results)
  answer <- reticulate::py_to_r(reticulate::py_get_item(both, 1L))
  for (raised in unique(answer$warnings)) caution(raised$kind, raised$text)
  if (!is.null(answer$error)) refuse(answer$error)
  step$result <- reticulate::py_get_item(both, 0L)
  values <- from_python(answer$values)
  # With its seed, a step can be repeated in another session.
  if (!is.null(values$seed)) step$arguments$seed <- values$seed
  values
}

# A result that was saved and loaded has lost its Python object, and is made again.
python_result <- function(step) {
  if (reticulate::py_is_null_xptr(step$result)) suppressWarnings(evaluate(step))
  step$result
}

# Python knows nothing of what was changed in R, so a changed object no longer stands for its step.
is_unchanged <- function(object) {
  step <- attr(object, "calmatch")
  is.environment(step) && all(vapply(
    names(step$given), function(name) identical(.subset2(object, name), step$given[[name]]), NA
  ))
}

step_of <- function(object) {
  if (!is.environment(attr(object, "calmatch"))) {
    refuse("This needs a whole result of calmatch's own functions, and not a part of one or another package's.")
  }
  if (!is_unchanged(object)) {
    refuse(
      "This object was changed after calmatch made it, and the change would be ignored. Use the ",
      "original. For weights of your own, use weight(given = ); for some of the rows, subset()."
    )
  }
  attr(object, "calmatch")
}

# The step that made the design on which this one rests.
design_of <- function(step) {
  if (!is.null(step$on)) design_of(step$on) else if (length(step$uses)) design_of(step$uses[[1]]) else step
}

call_member <- function(object, name, arguments = list()) {
  source <- step_of(object)
  step <- new_step(name, python_arguments(arguments, design_of(source)), source$rows, source)
  as_object(evaluate(step), step)
}

member <- function(.object, .name, ...) {
  arguments <- list(...)
  is_named <- nzchar(names_of(arguments))
  positional <- if (!all(is_named)) list(`_positional` = unname(arguments[!is_named]))
  call_member(.object, underscored(.name), c(arguments[is_named], positional))
}
