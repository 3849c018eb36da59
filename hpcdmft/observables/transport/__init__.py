"""Transport from the Kubo formula without vertex corrections (Oudovenko 2004, IV).

The transport function is phi_ab(e) = (1 / V) <Tr[v_a rho(e) v_b rho(e)]>, with hbar v in eV angstrom.
"""
