# Python's answers, as R's objects.

vector_from <- function(sent) {
  values <- unlist(sent$.values)
  if (is.null(values)) values <- numeric(0)
  values[is.nan(values)] <- NA
  levels <- as.character(unlist(sent$.levels))
  values <- switch(c(sent$.type, "number")[1],
    number = values,
    logical = as.logical(values),
    text = levels[values],
    factor = factor(levels[values], unique(levels)),
    date = as.Date(values, origin = "1970-01-01"),
    duration = as.difftime(values, units = "days"),
    time = as.POSIXct(values, origin = "1970-01-01", tz = "UTC")
  )
  if (is.null(sent$.dim)) stats::setNames(values, unlist(sent$.names)) else array(values, unlist(sent$.dim))
}

frame_from <- function(sent) {
  frame <- list2DF(stats::setNames(lapply(sent$.columns, vector_from), unlist(sent$.names)))
  if (length(sent$.rows)) rownames(frame) <- make.unique(unlist(sent$.rows))
  frame
}

from_python <- function(sent) {
  if (!is.list(sent)) return(sent)
  if (".values" %in% names(sent)) return(vector_from(sent))
  if (".columns" %in% names(sent)) return(frame_from(sent))
  lapply(sent, from_python)
}

# Ties an object to its step, and notes the fields whose change Python would not see.
with_step <- function(object, class, step, watched = names(object)) {
  step$given <- stats::setNames(lapply(watched, function(name) .subset2(object, name)), watched)
  structure(object, class = class, calmatch = step)
}

as_object <- function(answer, step) {
  if (answer$kind == "value") return(answer$value)
  if (answer$kind == "sample") {
    return(with_step(list(estimand = answer$estimand, info = list(description = answer$text)), "calmatch_sample", step))
  }
  table <- answer$table
  table[] <- lapply(table, function(column) if (is.character(column)) replace(column, is.na(column), "") else column)
  class <- unique(c(paste0("calmatch_", answer$kind), "calmatch_effect", "data.frame"))
  with_step(structure(table, text = answer$text), class, step)
}
