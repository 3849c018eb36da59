"""The non-crossing approximation on the real axis, over all the multiplets of the atom (Zoelfl 2000, eqs. 16-22).

Energies are measured from the lowest threshold. Below it a spectrum A(w) vanishes as exp(beta w), so the
functions that are kept are A~ = A + exp(-beta w) A. Then A = f(-w) A~, and its Boltzmann-weighted form is f(w) A~.
"""
