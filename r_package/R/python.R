# The one way into Python. All statistics happen there.

protocol <- 1L

no_python <- function(reason) {
  stop(
    "calmatch needs Python 3.11 or later with its calmatch package, but ", reason, ".\n",
    "In a clone of calmatch, run\n",
    "  python3 -m venv .venv && .venv/bin/pip install \".[all]\"\n",
    "and, in a new R session before calmatch is used,\n",
    "  Sys.setenv(RETICULATE_PYTHON = \"<the clone>/.venv/bin/python\")",
    call. = FALSE
  )
}

python_end <- function() {
  module <- tryCatch(
    reticulate::import("calmatch._frontdoors.from_r", convert = FALSE),
    error = function(problem) no_python(paste0("it was not found (", trimws(conditionMessage(problem)), ")"))
  )
  if (reticulate::py_to_r(module$PROTOCOL) != protocol) no_python("that package is of another version")
  module
}

# Python sends an array as its values and any shape.
as_r <- function(value) {
  if (!is.list(value)) return(value)
  if (!".values" %in% names(value)) return(lapply(value, as_r))
  values <- unlist(value$.values)
  if (is.null(values)) return(numeric(0))
  values[is.nan(values)] <- NA
  if (is.null(value$.dim)) values else array(values, unlist(value$.dim))
}

as_argument <- function(value) {
  if (inherits(value, "formula")) return(deparse1(value))
  if (inherits(value, "difftime") && length(value) == 1) return(as.numeric(value, units = "days"))
  value
}

# A step is a verb with its arguments, the number of rows, and the step whose result it works on.
new_step <- function(verb, arguments, rows, on = NULL) {
  if (is.null(names(arguments)) || !all(nzchar(names(arguments)))) {
    stop("Name each further argument.", call. = FALSE)
  }
  names(arguments) <- gsub(".", "_", names(arguments), fixed = TRUE)
  list2env(list(verb = verb, arguments = lapply(arguments, as_argument), rows = rows, on = on))
}

run <- function(step) {
  path <- tempfile(fileext = ".rds")
  on.exit(unlink(path))
  saveRDS(step$arguments, path, compress = FALSE)
  target <- if (!is.null(step$on)) python_result(step$on)
  both <- python_end()$call(step$verb, path, as.integer(step$rows), target)
  answer <- reticulate::py_to_r(reticulate::py_get_item(both, 1L))
  for (said in answer$warnings) {
    warning(warningCondition(said$text, class = c(said$kind, "calmatch_warning")))
  }
  if (!is.null(answer$error)) stop(errorCondition(answer$error, class = "calmatch_error"))
  step$result <- reticulate::py_get_item(both, 0L)
  values <- as_r(answer$values)
  # With its seed, a step can be repeated in another session.
  if (!is.null(values$seed)) step$arguments$seed <- values$seed
  values
}

# A result that was saved and loaded has lost its Python object, and is made again.
python_result <- function(step) {
  if (reticulate::py_is_null_xptr(step$result)) suppressWarnings(run(step))
  step$result
}

step_of <- function(object) {
  step <- attr(object, "calmatch")
  if (is.null(step)) stop("This needs a result of calmatch's own functions.", call. = FALSE)
  step
}
