"""One run of one method. Each engine is one file behind the seam in `seam`."""
