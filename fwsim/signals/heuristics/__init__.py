"""What a header's words, a unit, a cell's text or a number's size tell. Nothing here reads a file."""
