"""Matching on each day on which somebody starts, among those who are followed and have not."""
