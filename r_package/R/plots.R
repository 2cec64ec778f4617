# Quick looks, in base graphics. report() draws the figures for a manuscript.

arm_colours <- c(treated = "#D55E00", control = "#0072B2")

# Opens an empty plot. The user's graphical arguments replace the defaults.
open_plot <- function(defaults, ...) {
  known <- c(names(formals(graphics::plot.default)), names(graphics::par()))
  do.call(refuse_further, list(...)[!names_of(list(...)) %in% known])
  do.call(graphics::plot, utils::modifyList(c(defaults, type = "n"), list(...)))
}

# The same, with a labelled line for each row, from the top down.
open_rows <- function(labels, defaults, ...) {
  width <- max(graphics::strwidth(labels, "inches")) + 0.4
  margins <- graphics::par(mai = replace(graphics::par("mai"), 2, min(width, graphics::par("fin")[1] / 2)))
  open_plot(c(defaults, list(y = c(0.5, length(labels) + 0.5), yaxt = "n", ylab = "")), ...)
  graphics::axis(2, rev(seq_along(labels)), labels, las = 1)
  margins
}

plot_curves <- function(table, ...) {
  open_plot(list(x = range(table$time), y = range(0, table$risk, table$risk_high, finite = TRUE), xlab = "Time", ylab = "Risk"), ...)
  for (arm in names(arm_colours)) {
    curve <- table[table$arm == arm, ]
    graphics::matlines(curve$time, curve[c("risk", "risk_low", "risk_high")], type = "s", lty = c(1, 3, 3), col = arm_colours[arm])
  }
  graphics::legend("topleft", c("Treated", "Control"), col = arm_colours, lty = 1, bty = "n")
  invisible(table)
}

plot_intervals <- function(object, ...) {
  table <- coefficient_table(object)
  are_ratios <- all(rows_of_ratios(object)[!is.na(table$estimate)])
  if (are_ratios) table <- coefficient_table(object, exponentiate = TRUE)
  table <- table[table$term != "(Intercept)", ]
  no_effect <- as.numeric(are_ratios)
  shown <- c(no_effect, table$estimate, table$conf_low, table$conf_high)
  limits <- range(shown[shown > 0 | !are_ratios], finite = TRUE)
  margins <- open_rows(table$term, list(x = limits, log = if (are_ratios) "x" else "", xlab = "Estimate and 95% interval"), ...)
  on.exit(graphics::par(margins))
  heights <- rev(seq_len(nrow(table)))
  graphics::abline(v = no_effect, lty = 3)
  graphics::segments(pmax(table$conf_low, limits[1]), heights, pmin(table$conf_high, limits[2]), heights)
  graphics::points(table$estimate, heights, pch = 15)
  invisible(table)
}

plot.calmatch_effect <- function(x, ...) {
  step <- step_of(x)
  is_over_time <- step$verb == "estimate" && nrow(x) == 1 && !grepl("^rate", x$effect) &&
    (x$effect == "hazard_ratio" || !is.null(x[["at"]]))
  if (is_over_time) plot_curves(curves(x), ...) else plot_intervals(x, ...)
}

plot.calmatch_test <- function(x, ...) refuse("A test has nothing to draw. Use plot() on a result of estimate().")

plot.calmatch_sample <- function(x, ...) {
  table <- balance(x)
  differences <- abs(as.matrix(table[c("smd_before", "smd_after")]))
  limits <- range(0, 0.1, differences, finite = TRUE)
  margins <- open_rows(table$covariate, list(x = limits, xlab = "Absolute standardised difference"), ...)
  on.exit(graphics::par(margins))
  graphics::abline(v = 0.1, lty = 3)
  graphics::matpoints(differences, rev(seq_len(nrow(table))), pch = c(1, 19), col = "black")
  graphics::legend("bottomright", c("Before", "After"), pch = c(1, 19), bty = "n")
  invisible(table)
}
