# Data: imputations, the order of rows, and labelled codes.

is_imputed <- function(data) {
  is.list(data) && !is.data.frame(data) && length(data) > 0 && all(vapply(data, is.data.frame, NA))
}

# A data frame, or a list of completed ones.
as_data <- function(data) {
  if (inherits(data, "mids")) {
    gaps <- Filter(any, lapply(data$data, is.na))
    data <- lapply(mice::complete(data, "all"), function(frame) `attr<-`(frame, "calmatch_imputed_rows", gaps))
  }
  if (inherits(data, c("amelia", "imputationList"))) data <- data$imputations
  if (is_imputed(data)) return(unname(lapply(unclass(data), as.data.frame)))
  is_columns <- is.list(data) && !is.object(data) && !any(vapply(data, is.data.frame, NA))
  if (!is.data.frame(data) && !is.matrix(data) && !is_columns) {
    refuse("data must be a data frame, a list of completed data frames or a mids object, and not a '", class(data)[1], "'.")
  }
  if (is_columns && length(unique(vapply(data, NROW, 0))) > 1) refuse("The columns of data differ in length.")
  as.data.frame(data)
}

first_frame <- function(data) if (is_imputed(data)) data[[1]] else data

in_each_frame <- function(data, change) if (is_imputed(data)) lapply(data, change) else change(data)

# In R, a table with a row for each person goes by position. Python goes by the names of the rows.
on_known_rows <- function(table, name, design) {
  if (nrow(table) != design$rows || is.null(colnames(table)) || name %in% c("codes", "restrict", "Weight_matrix")) return(table)
  table <- as.data.frame(table)
  known <- first_frame(design$arguments[["data"]])
  if (is.null(known)) {
    # Match() has no data whose names could be compared.
    if (identical(design$verb, "Match") && name == "data") return(as.list(table))
    rownames(table) <- NULL
    return(table)
  }
  has_names <- !identical(rownames(table), as.character(seq_len(nrow(table))))
  if (has_names && !identical(rownames(table), rownames(known)) && setequal(rownames(table), rownames(known))) {
    refuse("The rows of ", name, " are in another order than those that were matched. Put them back in that order.")
  }
  attr(table, "row.names") <- attr(known, "row.names")
  table
}

# R's models take haven's labelled codes as numbers, whereas Python's take them as a factor.
labelled_numbers <- function(frame) {
  is_labelled <- function(column) {
    inherits(column, c("haven_labelled", "labelled")) && !is.factor(column) && is.numeric(unclass(column)) &&
      !is.null(attr(column, "labels")) && length(unique(stats::na.omit(as.vector(unclass(column))))) > 2
  }
  names(frame)[vapply(frame, is_labelled, NA)]
}

without_labels <- function(frame, names) {
  frame[names] <- lapply(frame[names], function(column) {
    codes <- as.vector(unclass(column))
    codes[is.na(column)] <- NA
    structure(codes, label = attr(column, "label", exact = TRUE))
  })
  frame
}

# Replaces each of `names` by as.numeric(name), except where the terms make a factor of it.
as_numbers_in <- function(terms, names) {
  if (is.name(terms) && as.character(terms) %in% names) return(call("as.numeric", terms))
  keeps_levels <- c("factor", "as.factor", "as_factor", "ordered", "strata", "cluster", "interaction", "as.numeric", "==", "!=", "%in%")
  if (!is.call(terms) || sub(".*::", "", deparse1(terms[[1]])) %in% keeps_levels) return(terms)
  as.call(c(terms[[1]], lapply(as.list(terms)[-1], as_numbers_in, names)))
}

used_as_numbers <- function(terms, frame) {
  Filter(function(name) !identical(as_numbers_in(terms, name), terms), labelled_numbers(frame))
}

warn_of_codes <- function(names) {
  for (name in names) {
    caution(
      "DataWarning", "'", name, "' has value labels. As in R's own models, its codes are used as numbers. ",
      "If they stand for categories, write factor(", name, ")."
    )
  }
}

# The terms that an argument spells out: a formula's right side, text, or names of columns.
terms_in <- function(value, frame) {
  if (is.character(value) && all(value %in% names(frame))) value <- paste0("`", value, "`", collapse = " + ")
  if (is.character(value) && length(value) == 1) value <- tryCatch(str2lang(gsub("\n", " ", value)), error = function(problem) NULL)
  if (!is.language(value)) return(NULL)
  if (is.call(value) && identical(value[[1]], quote(`~`))) value[[length(value)]] else value
}

# For a design, whose data can still be changed.
with_plain_covariates <- function(arguments) {
  frame <- first_frame(arguments$data)
  if (!length(labelled_numbers(frame))) return(arguments)
  terms <- list(stats::formula(stats::terms(arguments$formula, data = frame, simplify = TRUE)), arguments$mahvars)
  names <- unique(unlist(lapply(terms, function(value) used_as_numbers(terms_in(value, frame), frame))))
  warn_of_codes(names)
  if (length(names)) arguments$data <- in_each_frame(arguments$data, function(frame) without_labels(frame, names))
  arguments
}

# For a later model, whose data Python has already.
with_codes_as_numbers <- function(arguments, design) {
  frame <- c(first_frame(arguments[["data"]]), first_frame(design$arguments[["data"]]))
  frame <- frame[!duplicated(names(frame))]
  if (!length(labelled_numbers(frame))) return(arguments)
  for (option in intersect(names(arguments), c("formula", "bias_adjust", "censoring", "adherence"))) {
    terms <- terms_in(arguments[[option]], frame)
    names <- used_as_numbers(terms, frame)
    if (!length(names)) next
    warn_of_codes(names)
    left <- if (option == "formula") deparse1(stats::as.formula(arguments$formula)[[2]])
    arguments[[option]] <- paste(c(left, deparse1(as_numbers_in(terms, names))), collapse = " ~ ")
  }
  arguments
}

load_nhefs <- function(complete = TRUE) {
  data <- evaluate(new_step("load_nhefs", list(complete = complete), 0))$value
  rownames(data) <- NULL
  data
}
