\name{calmatch-methods}
\alias{calmatch-methods}
\alias{coef.calmatch_effect}
\alias{confint.calmatch_effect}
\alias{vcov.calmatch_effect}
\alias{tidy.calmatch_effect}
\alias{plot.calmatch_effect}
\alias{predict.calmatch_model}
\alias{subset.calmatch_sample}
\title{The Usual Methods}
\description{
Results answer to \code{print}, \code{summary}, \code{coef}, \code{confint}, \code{vcov},
\code{plot}, \code{as.data.frame} and \pkg{broom}'s \code{tidy}. Models also answer to
\code{predict}, and samples to \code{subset}.
}
\details{
As for \code{coxph} and \code{glm}, \code{coef}, \code{confint}, \code{vcov} and \code{tidy} give a
ratio as its logarithm, under a name such as \code{log(hazard_ratio)}. \code{tidy} takes
\code{exponentiate = TRUE}. \code{as.data.frame} gives an effect as it is printed. The covariances
between several effects are not known, and are \code{NA}.

\code{plot} draws the curves of a time to event, the intervals of any other result, and the balance
of a sample that is not of class \code{matchit}.

A part of a result, or several that were bound together, is a plain data frame.
}
