"""Stage 6: matched samples and results, and the text, tables and figures drawn from them."""
