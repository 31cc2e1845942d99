"""What the `lfbm` response and eviction policies share: the state that they see, and the trained model."""
