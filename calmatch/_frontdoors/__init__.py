"""Front doors: estimate() and the command line."""
