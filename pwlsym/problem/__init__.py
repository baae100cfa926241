"""Problem files, and the defaults for whatever they leave out."""
