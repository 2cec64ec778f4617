# Finding the Python that has calmatch.

protocol <- 2L
session <- new.env()

python_in <- function(folders) {
  paths <- c(outer(folders, c(".venv/bin/python", ".venv/Scripts/python.exe"), file.path))
  paths[file.exists(paths)]
}

# This line runs at installation, in r_package/. The install command made .venv beside it.
installed_python <- python_in(dirname(normalizePath(".")))

# The Python of the installation, else that of a clone which is the working directory, else that of
# a calmatch command on the path.
find_python <- function() {
  command <- Sys.which("calmatch")
  beside_command <- if (nzchar(command)) file.path(dirname(normalizePath(command)), c("python", "python.exe"))
  in_clone <- if (dir.exists("r_package")) python_in(getwd())
  paths <- c(installed_python, in_clone, beside_command)
  paths[file.exists(paths)][1]
}

no_python <- function(reason) {
  refuse(
    "calmatch needs Python 3.11 or later with its calmatch package, but ", reason, ".\n",
    "In a clone of calmatch, run\n",
    "  python3 -m venv .venv && .venv/bin/pip install \".[all]\" && R CMD INSTALL r_package\n",
    "and start a new R session. To use another Python, set RETICULATE_PYTHON to its path."
  )
}

import_python_end <- function() {
  is_chosen <- nzchar(Sys.getenv("RETICULATE_PYTHON")) || reticulate::py_available()
  if (!is_chosen && !is.na(path <- find_python())) reticulate::use_python(path, required = TRUE)
  reticulate::import("calmatch._frontdoors.from_r", convert = FALSE)
}

check_versions <- function(module) {
  ours <- unname(getNamespaceVersion("calmatch"))
  theirs <- reticulate::import("calmatch")$`__version__`
  where <- reticulate::py_config()$python
  if (reticulate::py_to_r(module$PROTOCOL) != protocol) {
    no_python(paste0("the R package is version ", ours, ", and cannot work with version ", theirs, " in ", where))
  }
  if (theirs != ours) {
    caution(
      "CalmatchWarning", "The R package is version ", ours, ", but the calmatch in ", where, " is version ",
      theirs, ". All numbers come from the latter, so cite that. Install both from one clone."
    )
  }
}

python_end <- function() {
  if (is.null(session$module)) {
    module <- tryCatch(import_python_end(), error = function(problem) {
      no_python(paste0("it was not found (", trimws(conditionMessage(problem)), ")"))
    })
    check_versions(module)
    session$module <- module
  }
  session$module
}
