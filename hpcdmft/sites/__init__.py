"""The correlated sites of a cell: the basis of each, and which of them are images of one impurity."""
