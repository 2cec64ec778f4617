\name{regress}
\alias{regress}
\alias{standardise}
\alias{logrank}
\alias{mcnemar}
\alias{rosenbaum_bounds}
\title{Outcome Models and Tests}
\description{
\code{regress()} fits a linear, generalised linear or Cox model to a sample, with its weights and
with errors that allow for its matched sets. \code{standardise()} turns such a model into a marginal
effect. The others are the log-rank test and, for 1:1 pairs, McNemar's test and Rosenbaum's bounds.
}
\usage{
regress(object, formula, family = NULL, ..., subset = NULL)
standardise(object, effect = NULL, at = NULL, ...)
logrank(object, outcome, ...)
mcnemar(object, outcome, ...)
rosenbaum_bounds(object, outcome, ...)
}
\arguments{
\item{object}{A sample. For \code{standardise()}, a result of \code{regress()}.}
\item{formula}{The model. It sees only the sample's data.}
\item{family}{One of R's families, or a name such as \code{"conditional_logistic"} or
\code{"fine_gray"}. By default the model is linear, or Cox's for \code{Surv()}.}
\item{subset}{A condition, such as \code{age >= 70}, that chooses the rows to fit.}
\item{effect, at}{The measure, such as \code{"risk_ratio"}, and for a time to event its time.}
\item{outcome}{As in \code{\link{estimate}}.}
\item{\dots}{Any argument of the Python method, by name.}
}
\value{A data frame, which prints as a summary and has \link[=calmatch-methods]{the usual methods}.}
\examples{
if (reticulate::py_module_available("calmatch")) {
  coef(regress(weight(am ~ hp, mtcars), mpg ~ am + hp))
}
}
