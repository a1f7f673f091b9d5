"""The ways to an invariant measure. `routes` chooses between them."""
