"""From a tree of arrays to named axes and the system around them."""
