\name{report}
\alias{report}
\alias{run}
\alias{export_r}
\title{Write a Report, or a Script that Checks a Result}
\description{
\code{report()} writes the flow, the tables, the figures and the methods. \code{run()} does a whole
study from a study file. \code{export_r()} writes \file{rows.csv} and \file{check.R}, a script that
redoes a result without calmatch. Those rows are personal data: keep them as you keep the data.
}
\usage{
report(object, path, ...)
run(path, ...)
export_r(object, folder, ...)
}
\arguments{
\item{object}{A result. \code{report()} also takes a sample.}
\item{path}{For \code{report()}, the file to write, ending in \file{.docx} or \file{.html}. For
\code{run()}, the study file.}
\item{folder}{Where to write the two files.}
\item{\dots}{For \code{report()}: \code{labels}, \code{min_count} and \code{level}. For \code{run()}:
\code{into}, \code{design_only} and \code{export_r}.}
}
\value{
Invisibly, the path. \code{run()} returns the table of estimates instead, with the output folder as
its attribute \code{"folder"}.
}
\examples{
if (reticulate::py_module_available("calmatch")) {
  effect <- estimate(radius_match(am ~ hp, mtcars), "mpg")
  report(effect, tempfile(fileext = ".html"), labels = c(am = "Manual gears"))
}
}
