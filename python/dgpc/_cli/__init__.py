"""The ``dgpc`` command."""
