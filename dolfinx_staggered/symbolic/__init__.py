"""Scalar expression graphs: read from UFL, differentiated, and written as C.

UFL cannot say that a Hessian is a multiple of the identity, and FFCx emits no SIMD code. The
graph does both, and unlike an expression tree it shares common terms through second derivatives.
"""
