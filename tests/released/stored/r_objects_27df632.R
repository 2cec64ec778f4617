# Made r_objects_27df632.rds, with the R and Python packages of that commit. Never run it again.
births <- transform(MASS::birthwt, race = factor(race), days = 300 - age * 3 - lwt %% 50, sampled = 1 + ftv)
births$gappy <- replace(births$lwt, 2, NA)
model <- smoke ~ age + lwt + race
score <- glm(model, binomial, births)

designs <- list(
  radius = calmatch::radius_match(model, births, estimand = "ATE", caliper = calmatch::Radius(0.5, "logit")),
  survey = calmatch::radius_match(model, births, survey = calmatch::Survey("sampled")),
  pairs = calmatch::matchit(smoke ~ age + gappy, births, caliper = c(0.2, age = 1), m.order = "random", missing = "drop"),
  strata = calmatch::matchit(model, births, "subclass", subclass = 3),
  nearest = calmatch::Match(births$bwt, births$smoke, fitted(score), ties = FALSE),
  fitted = calmatch::Match(births$bwt, births$smoke, score, caliper = "adaptive")
)
effects <- list(
  difference = calmatch::estimate(designs$radius, ~bwt),
  hazard_ratio = calmatch::estimate(designs$radius, "Surv(days, low)"),
  subgroups = calmatch::estimate(designs$pairs, "low", effect = "risk_ratio", by = "ui")
)
saveRDS(list(
  designs = designs,
  effects = effects,
  on_bwt = lapply(designs, function(design) unlist(calmatch::estimate(design, births$bwt)[c("estimate", "std_error")])),
  printed = lapply(c(designs[1:4], effects), function(object) capture.output(print(object)))
), "r_objects_27df632.rds", compress = "xz")
