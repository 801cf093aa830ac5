"""Kernel steps that apply a polynomial basis: values, derivatives, traces and integrals."""
