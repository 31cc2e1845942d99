"""Sending a run to another machine.

`dask_workers` wraps the Mininet backend or the simulator, so that a Dask worker carries out each run. No file system is
shared: a run travels with its files (`packing`), and its logs come back. The default speed is chosen for the user's
own machine, and a run that falls behind on a slower worker is tried again more slowly.

If the user interrupts a sweep, the runs that are under way on the workers go on to their end.
"""
