"""R's outcome models and tests, on a sample's rows as they stand."""
