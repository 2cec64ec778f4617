"""Front door: R's Matching package, with its names, quirks, generator and layouts."""
