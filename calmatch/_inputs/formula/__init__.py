"""R formulas: parsed as data, never run as Python."""
