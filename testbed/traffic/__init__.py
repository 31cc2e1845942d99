"""Background traffic, as nodes of a run (`python -m testbed.traffic`): a sender and a sink for each flow."""
