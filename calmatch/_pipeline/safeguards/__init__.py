"""The checks that say when an answer may not hold. `table.py` lists them, with what they guard."""
