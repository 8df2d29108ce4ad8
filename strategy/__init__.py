"""Decides the weights at the end of a day, and does no I/O.

This package has the window and its guards, the table of strategies, and the book, which is what one
close remembers for the next.
"""
