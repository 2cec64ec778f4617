"""The rows of an analysis: what lies between a design and every verb.

For a sample and an outcome this stage settles, once, each entry's person, arm, weight and set; the
status and the clock; time zero, entry and exit; and which entries depend on each other.
"""
