"""A report's parts, as a journal wants them. Each can be had alone."""
