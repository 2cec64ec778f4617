estimate <- function(object, outcome, ...) {
  design <- step_of(object)
  if (inherits(outcome, "formula")) outcome <- deparse1(outcome[[2]])
  arguments <- list(outcome = outcome, ...)
  if (!is.null(arguments$data)) {
    # The rows go by position, under the names that Python knows them by.
    arguments$data <- as.data.frame(arguments$data)
    known <- design$arguments$data
    if (is.null(known)) {
      arguments$data <- as.list(arguments$data)
    } else if (nrow(known) == nrow(arguments$data)) {
      attr(arguments$data, "row.names") <- attr(known, "row.names")
    }
  }
  step <- new_step("estimate", arguments, design$rows, design)
  found <- run(step)
  table <- as.data.frame(lapply(found$columns, unlist))
  structure(table, class = c("calmatch_effect", "data.frame"), text = found$text, calmatch = step)
}

print.calmatch_effect <- function(x, ...) {
  # Whatever is cut out of the table has lost the text, and is a plain data frame.
  if (is.null(attr(x, "text"))) return(NextMethod())
  writeLines(attr(x, "text"))
  invisible(x)
}

report <- function(object, path, ...) {
  source <- step_of(object)
  run(new_step("report", list(path = path.expand(path), ...), source$rows, source))
  invisible(path)
}
