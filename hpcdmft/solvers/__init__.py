"""The impurity solvers. Each is a folder, with a line in `table`; the modules beside them are what they share."""
