"""The same players and caches on a simulated clock, over fluid links. docs/simulator.md describes the model."""
