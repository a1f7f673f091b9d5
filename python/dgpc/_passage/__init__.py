"""When and where paths are first absorbed, over all time."""
