"""Stochastic response surface methods, which score random candidates on an RBF."""
