"""Error control: it chooses runs, judges them, and has the answer witnessed."""
