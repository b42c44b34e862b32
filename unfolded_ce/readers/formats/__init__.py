"""From bytes to a tree of arrays. Each format has a function from a path to its root `Node`."""
