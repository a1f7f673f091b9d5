"""The laws of initial values and parameters, from objects, text and sample files."""
