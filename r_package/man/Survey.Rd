\name{Survey}
\alias{Survey}
\alias{Radius}
\title{Options of a Design}
\description{A survey's design, for \code{survey =}; and a fixed radius, for \code{caliper =}.}
\usage{
Survey(weights, psu = NULL, strata = NULL)
Radius(width, scale = "probability")
}
\arguments{
\item{weights, psu, strata}{Names of columns: the sampling weights, the primary sampling units and
their strata.}
\item{width}{The largest distance between matched units.}
\item{scale}{\code{"probability"}, \code{"logit"} or \code{"logit_sd"}.}
}
\value{A list to pass to \code{\link{radius_match}}, \code{\link{matchit}} or \code{\link{Match}}.}
\examples{
Radius(0.2, "logit_sd")
}
