"""Says why a viewer was waiting, or had a rung, at one moment of a run. All comes from the run's folder.

The steps are: `choosing` finds the run and the moment, `viewer` and `transfers` read the logs, `load` tells what
crossed a link, `blame` divides one request's time among `causes`, `diagnosis` names the main one, and `sentences` and
`picture` present it.
"""
