"""What every kind of file is read into."""

Row = tuple[int, list[str]]
"""A line number and the cells. Empty rows are left out."""
