"""Densities, quantiles and expectations, from the laws that the runs hold."""
