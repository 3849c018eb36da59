"""The impurity problem and its solution. Flavour = 2 * orbital + spin, up first."""
