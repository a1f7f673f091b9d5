"""The model: equations joined with the values of their parameters and of their start."""
