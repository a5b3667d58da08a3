"""Reads the files that people bring. No message from here holds the content of a cell."""
