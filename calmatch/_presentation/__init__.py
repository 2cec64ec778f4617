"""Tables, figures and documents as data, and one writer for each format."""
