\name{Survey}
\alias{Survey}
\alias{Radius}
\alias{History}
\title{Options that Have Several Parts}
\description{
A survey's design, for \code{survey =}; a fixed radius, for \code{caliper =}; and covariates that
change during follow-up, for \code{history =}.
}
\usage{
Survey(weights, psu = NULL, strata = NULL)
Radius(width, scale = "probability")
History(visits, id, time, ...)
}
\arguments{
\item{weights, psu, strata}{Names of columns: the sampling weights, the primary sampling units and
their strata.}
\item{width}{The largest distance between matched people.}
\item{scale}{\code{"probability"}, \code{"logit"} or \code{"logit_sd"}.}
\item{visits}{A data frame with a row for each visit. Its values hold until the person's next row.}
\item{id, time}{The names of its columns for the person and the time.}
\item{\dots}{Any further argument of Python's \code{History}.}
}
\value{A list to pass to a design or to \code{\link{estimate}}.}
\examples{
Radius(0.2, "logit_sd")
}
