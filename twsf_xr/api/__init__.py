"""The public analyses, one to a file."""
