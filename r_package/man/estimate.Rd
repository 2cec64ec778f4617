\name{estimate}
\alias{estimate}
\alias{estimate_many}
\alias{compare}
\alias{curves}
\title{Estimate Effects}
\description{
\code{estimate()} compares the whole arms on an outcome, with calmatch's interval for the design.
Given several outcomes or \code{by =}, it makes a table of effects, as \code{estimate_many()} always
does. \code{compare()} estimates one effect under several designs. \code{curves()} gives each arm's
risk over time.
}
\usage{
estimate(object, outcome, ...)
estimate_many(object, outcomes, ...)
compare(designs, outcome, ...)
curves(object, times = NULL, ...)
}
\arguments{
\item{object}{A sample from \code{\link{matchit}} or another design, or a result of
\code{\link{Match}}. For \code{curves()}, a result of \code{estimate()} on a time to event.}
\item{outcome}{A column's name, text such as \code{"Surv(time, status)"}, a formula, a \code{Surv}
object, or values. A formula's right side can only be the treatment; to adjust, use
\code{\link{regress}} or \code{bias_adjust =}.}
\item{outcomes}{A list of outcomes. One with options of its own is itself a list, such as
\code{list(outcome = "Surv(time, status)", at = 5)}.}
\item{designs}{A named list of samples of one data set.}
\item{times}{The times to show. By default, all at which a curve steps.}
\item{\dots}{Any argument of the Python method, by name: for example \code{effect}, \code{at},
\code{censoring}, \code{by} and \code{data}.}
}
\value{
A data frame with \code{estimate}, \code{conf_low}, \code{conf_high}, \code{p_value} and more. It
prints as a summary, and has \link[=calmatch-methods]{the usual methods}. \code{curves()} returns a
plain data frame with a row for each arm and time.
}
\examples{
if (reticulate::py_module_available("calmatch")) {
  estimate(radius_match(am ~ hp, mtcars), "mpg")
}
}
