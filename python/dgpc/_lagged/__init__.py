"""Statistics of two times: autocovariances and spectra."""
