"""Study files become data frames."""
