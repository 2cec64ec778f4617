\encoding{UTF-8}
\name{load_nhefs}
\alias{load_nhefs}
\title{The NHEFS Cohort}
\description{
The smokers of the manual's tutorial. The data were collected by the US National Center for Health
Statistics, and prepared by Hernán and Robins.
}
\usage{
load_nhefs(complete = TRUE)
}
\arguments{
\item{complete}{Whether to keep only the people whose change in weight is known.}
}
\value{A data frame.}
