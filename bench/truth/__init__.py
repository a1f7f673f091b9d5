"""Families of SDEs whose statistics follow from NumPy and SciPy alone, without dgpc."""
