"""The search for an invariant measure."""
