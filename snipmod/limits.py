"""Sizes past which snipmod refuses at once, rather than run out of memory or time."""

#: Functions in a basis.
BASIS_SIZE = 500
#: Functions in the basis of a covariance. A solve holds matrices of size**4 / 4 numbers.
COVARIANCE_SIZE = 64
#: Candidates in one search.
SEARCH_SIZE = 100_000
