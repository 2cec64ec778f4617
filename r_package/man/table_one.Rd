\name{table_one}
\alias{table_one}
\alias{balance}
\alias{matched_data}
\title{Describe a Sample}
\description{
\code{table_one()} describes the arms as a journal prints them, and \code{balance()} as numbers.
\code{matched_data()} gives the rows that carry weight.
}
\usage{
table_one(object, variables = NULL, ...)
balance(object, ...)
matched_data(object, ...)
}
\arguments{
\item{object}{A sample.}
\item{variables}{Names of columns, or a formula such as \code{~ age + sex}. By default, the covariates.}
\item{\dots}{Any argument of the Python method, by name, such as \code{median} or \code{path}.}
}
\value{A data frame.}
\examples{
if (reticulate::py_module_available("calmatch")) {
  table_one(weight(am ~ hp, mtcars), ~ hp + wt)
}
}
