\name{member}
\alias{member}
\title{Any Member of a Python Result}
\description{
Reads a property or calls a method of the Python object behind a sample or a result. It reaches all
that the manual's reference lists, apart from the figures.
}
\usage{
member(.object, .name, ...)
}
\arguments{
\item{.object}{A sample or a result.}
\item{.name}{The member's name, such as \code{"arm_means"}, \code{"check_hazards"} or \code{"unweighted"}.}
\item{\dots}{The method's arguments.}
}
\value{A number, a vector, a data frame, a sample or a result.}
\examples{
if (reticulate::py_module_available("calmatch")) {
  member(estimate(radius_match(am ~ hp, mtcars), "mpg"), "arm_means", level = 0.9)
}
}
