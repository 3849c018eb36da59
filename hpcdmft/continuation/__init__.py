"""Analytic continuation: from F(tau) or F(i w) to F(w + i0) = int A(e) de / (w - e + i0)."""
