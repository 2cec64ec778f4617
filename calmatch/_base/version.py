"""The package's version, where any module may read it."""

VERSION = "0.4.0"
