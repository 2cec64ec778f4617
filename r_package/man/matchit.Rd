\name{matchit}
\alias{matchit}
\alias{radius_match}
\alias{print.calmatch_matchit}
\title{Match on the Propensity Score}
\description{
\code{matchit()} makes the pairs or strata of \pkg{MatchIt}. \code{radius_match()} gives each unit
all units of the other arm within an automatic caliper.
}
\usage{
matchit(formula, data, method = "nearest", ...)
radius_match(formula, data, ...)
\method{print}{calmatch_matchit}(x, ...)
}
\arguments{
\item{formula}{The treatment and the covariates. It sees only \code{data}.}
\item{data}{A data frame.}
\item{method}{\code{"nearest"}, \code{"optimal"}, \code{"exact"} or \code{"subclass"}.}
\item{x}{A result of either function.}
\item{\dots}{The Python function's arguments, by name, with dots or underscores: for example
\code{estimand}, \code{caliper}, \code{ratio}, \code{exact}, \code{s.weights}, \code{seed} and
\code{missing = "drop"}.}
}
\details{
Set the environment variable \env{RETICULATE_PYTHON} to the Python that has calmatch. Warnings have
the class \code{calmatch_warning}, and errors \code{calmatch_error}.
}
\value{
An object of class \code{matchit}, for \pkg{MatchIt}'s \code{summary}, \code{plot} and
\code{match.data}, and for \code{\link{estimate}} and \code{\link{report}}. It leaves out any rows
that were dropped for their gaps.
}
\examples{
if (reticulate::py_module_available("calmatch")) {
  sample <- radius_match(am ~ hp + qsec, mtcars)
  print(sample)
}
}
