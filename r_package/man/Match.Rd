\name{Match}
\alias{Match}
\title{Match as the Matching Package Does, or by Radius}
\description{
Nearest-neighbour matching with the numbers of \pkg{Matching}; or, with
\code{caliper = "adaptive"} or \code{"auto"}, radius matching.
}
\usage{
Match(Y = NULL, Tr, X, ...)
}
\arguments{
\item{Y, Tr}{The outcome and the treatment.}
\item{X}{A score, covariates, or a \code{glm} for the score, which must model \code{Tr}.}
\item{\dots}{The other arguments of \pkg{Matching}'s function, by name. Ties are broken by
\code{seed}, and not by \code{set.seed}.}
}
\value{
An object of class \code{Match}, for \pkg{Matching}'s \code{summary} and \code{MatchBalance}, and
for \code{\link{estimate}} and \code{\link{report}}.
}
\examples{
if (reticulate::py_module_available("calmatch")) {
  Match(mtcars$mpg, mtcars$am, mtcars$hp)$est
}
}
