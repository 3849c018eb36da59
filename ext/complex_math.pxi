# Complex helpers without the overflow guards of the C library; arguments here are of order one.

from libc.math cimport atan2, copysign, fabs, log, sqrt

ctypedef double complex cplx


cdef inline cplx make(double re, double im) noexcept nogil:
    cdef cplx value = 0
    value.real = re
    value.imag = im
    return value


cdef inline double norm(cplx x) noexcept nogil:
    """|x|^2"""
    return x.real * x.real + x.imag * x.imag


cdef inline cplx scale(double factor, cplx x) noexcept nogil:
    return make(factor * x.real, factor * x.imag)


cdef inline cplx reciprocal(cplx x) noexcept nogil:
    return scale(1.0 / norm(x), x.conjugate())


cdef inline cplx logarithm(cplx x) noexcept nogil:
    return make(0.5 * log(norm(x)), atan2(x.imag, x.real))


cdef inline cplx square_root(cplx x) noexcept nogil:
    cdef double large = sqrt(0.5 * (sqrt(norm(x)) + fabs(x.real)))
    if large == 0.0:
        return 0
    if x.real >= 0.0:
        return make(large, 0.5 * x.imag / large)
    return make(0.5 * fabs(x.imag) / large, copysign(large, x.imag))
