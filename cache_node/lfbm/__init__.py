"""What the `lfbm` and `utility` policies share: the state that they see, the trained model, and the ranking of titles.

LFBM is Shi et al., "Learning-based Fuzzy Bitrate Matching at the Edge for Adaptive Video Streaming".
See docs/papers/lfbm.md.
"""
