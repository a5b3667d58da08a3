"""The tables that people bring. No message from here holds the content of a cell.

`formats` gives a file's cells, `table` says what they mean, and `reader` joins the two.
"""
