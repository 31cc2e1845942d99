"""Training the lfbm model on the simulator. Only this package needs the `train` extra."""
