"""What every other folder shares: errors, checks of input, the clock, and files."""
