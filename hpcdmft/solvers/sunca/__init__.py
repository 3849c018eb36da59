"""The symmetrised finite-U NCA for N equivalent flavours (Oudovenko 2004, III B and appendix E).

The pseudo-particles b, f and a hold M - 1, M and M + 1 electrons. Exchanging electrons with holes exchanges a with b,
so each equation is written once, for a `Ladder`.

Below the threshold all imaginary parts vanish as exp(beta w), and the spectrum needs them times exp(-beta w). On a
uniform grid, sums of complex products keep their relative accuracy. An FFT would not, so none is used.
"""
