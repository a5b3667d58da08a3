"""The figures and sentences of each section of a page."""
