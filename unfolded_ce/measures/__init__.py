"""What is measured of a received symbol. A measure is one file, and one line in `table`."""
