# Writes the fixtures in this folder with R's own writers. Run it here: Rscript make.R
set.seed(1)
n <- 40
study <- data.frame(
  d = rep(0:1, n / 2), y = round(rnorm(n, 3), 3), age = c(NA, sample(30:70, n - 1, TRUE)),
  smoker = factor(c("never", NA, sample(c("never", "former", "current"), n - 2, TRUE)), c("never", "former", "current")),
  note = c('said "no", twice', "caf\u00e9; bar", rep("fine", n - 2)))
write.csv(study, "write_csv.csv", fileEncoding = "UTF-8")
write.csv2(study, "write_csv2.csv", fileEncoding = "UTF-8")
write.table(study, "write_table.txt", fileEncoding = "UTF-8")
write.table(study, "write_table_tabs.txt", sep = "\t", dec = ",", fileEncoding = "UTF-8")
saveRDS(study, "study.rds")
save(study, file = "study.RData")
other <- data.frame(a = 1:3)
save(study, other, n, file = "two.RData", compress = "xz")

labelled <- tibble::as_tibble(study)
labelled$smoker <- haven::labelled(as.numeric(study$smoker), c(never = 1, former = 2, current = 3))
labelled$d <- haven::labelled(as.numeric(study$d), c(continued = 0, quit = 1))
labelled$seen <- as.Date("2020-01-01") + seq_len(n)
saveRDS(labelled, "haven.rds")
tagged <- transform(labelled, age = ifelse(is.na(age), haven::tagged_na("a"), age))
haven::write_dta(tagged, "study.dta")
declared <- labelled
declared$age <- haven::labelled_spss(ifelse(is.na(study$age), 999, study$age), c(refused = 999), na_values = 999)
haven::write_sav(declared, "study.sav")
saveRDS(declared, "haven_spss.rds")
plain <- transform(study, smoker = as.character(smoker))
haven::write_sas(plain, "study.sas7bdat")
haven::write_xpt(plain, "study.xpt")
