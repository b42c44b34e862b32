"""From what a user gives to a precoder that is ready to run. To follow it, read in this order:

spec        `parse` reads text, a path, a module or a function into a `Spec`
build       `build` makes a `Contender` of it
contender   the built precoder, with what it can do and how it is run
identity    the digest by which a folder knows it
"""
