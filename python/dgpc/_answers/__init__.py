"""What users hold, print, plot and save."""
