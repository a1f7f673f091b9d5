"""Numbers with errors, computed from the runs that a solve kept."""
