"""Trains policies on the simulator.

`steering` and `turns` let code outside a run make one kind of decision in it, which `testbed.gym` uses too. The other
modules train the model of Shi et al., *Learning-based Fuzzy Bitrate Matching at the Edge for Adaptive Video Streaming*:
`trainer` fits the `regression` to a `survey`, and then lets the `agent` learn from one `episode` after another.
`baselines`, `virtual_hits` and `paper_figures` add that paper's comparisons, and change nothing in the model.

Only `agent`, `baselines` and `regression`, and what imports them, need the `train` extra.
"""
