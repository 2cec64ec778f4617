\name{estimate}
\alias{estimate}
\alias{print.calmatch_effect}
\alias{report}
\title{Estimate and Report an Effect}
\description{
\code{estimate()} gives the treatment's marginal effect on an outcome, with calmatch's interval for
the design. \code{report()} writes the flow, the tables, the figures and the methods.
}
\usage{
estimate(object, outcome, ...)
report(object, path, ...)
\method{print}{calmatch_effect}(x, ...)
}
\arguments{
\item{object}{A result of \code{\link{matchit}}, \code{\link{radius_match}} or
\code{\link{Match}}. \code{report()} also takes one of \code{estimate()}.}
\item{outcome}{A column's name, text such as \code{"Surv(time, status)"}, a one-sided formula, or
values.}
\item{path}{The file to write, ending in \file{.docx} or \file{.html}.}
\item{x}{A result of \code{estimate()}.}
\item{\dots}{For \code{estimate()}: \code{effect}, \code{at}, \code{censoring}, \code{by},
\code{data} and the Python method's other arguments. For \code{report()}: \code{labels},
\code{min_count} and \code{level}.}
}
\value{
\code{estimate()} returns a data frame with \code{estimate}, \code{conf_low}, \code{conf_high},
\code{p_value} and more, which prints as a summary. \code{report()} returns its path, invisibly.
}
\examples{
if (reticulate::py_module_available("calmatch")) {
  effect <- estimate(radius_match(am ~ hp, mtcars), "mpg")
  report(effect, tempfile(fileext = ".html"), labels = c(am = "Manual gears"))
}
}
