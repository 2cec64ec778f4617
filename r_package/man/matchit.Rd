\name{matchit}
\alias{matchit}
\alias{radius_match}
\alias{weight}
\alias{risk_set_match}
\alias{crude}
\title{Match or Weight on the Propensity Score}
\description{
\code{matchit()} makes the pairs or strata of \pkg{MatchIt}. \code{radius_match()} gives each person
everyone in the other arm within an automatic caliper. \code{weight()} weights the arms.
\code{risk_set_match()} matches people on the day that they start a treatment. \code{crude()} keeps
everyone, without adjustment.
}
\usage{
matchit(formula, data, method = "nearest", ...)
radius_match(formula, data, ...)
weight(formula, data, estimand, ...)
risk_set_match(formula, data, follow_up, ...)
crude(formula, data, ...)
}
\arguments{
\item{formula}{The treatment and the covariates. It sees only \code{data}. For
\code{risk_set_match()}, the left side is the time of starting.}
\item{data}{A data frame. For imputed data, a list of completed data frames or a \code{mids} object.}
\item{method}{\code{"nearest"}, \code{"optimal"}, \code{"exact"} or \code{"subclass"}.}
\item{estimand}{Whose effect is wanted, such as \code{"ATT"}, \code{"ATE"} or \code{"ATO"}.}
\item{follow_up}{The names of the two columns that hold each person's entry and exit.}
\item{\dots}{Any argument of the Python function, by name, with dots or underscores: for example
\code{caliper}, \code{ratio}, \code{exact}, \code{stabilise}, \code{seed} and
\code{missing = "drop"}. One that cannot be passed on is an error.}
}
\details{
Random steps take \code{seed}, and do not follow \code{set.seed}. Warnings have the class
\code{calmatch_warning}, and errors \code{calmatch_error}.

The package uses the Python in the folder \file{.venv} of the clone from which it was installed. To
use another, set the environment variable \env{RETICULATE_PYTHON}.
}
\value{
A sample, for \code{\link{estimate}}, \code{\link{regress}}, \code{\link{table_one}} and
\code{\link{report}}. On one data frame, \code{matchit()} and \code{radius_match()} give it the class
\code{matchit}, for \pkg{MatchIt}'s \code{summary}, \code{plot} and \code{match.data}. Its fields
leave out any rows that were dropped for their gaps. It holds a copy of the data.
}
\examples{
if (reticulate::py_module_available("calmatch")) {
  sample <- radius_match(am ~ hp + qsec, mtcars)
  print(sample)
}
}
