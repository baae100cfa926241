"""One reader for each form of file. Each turns a `Source` into a `Table`, or declines it."""
