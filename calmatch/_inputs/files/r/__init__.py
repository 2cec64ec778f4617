"""R's objects, from a file or from rpy2: one reader, and one conversion to pandas."""
