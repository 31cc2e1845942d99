"""The same players and caches on a simulated clock, over fluid links. docs/simulator.md describes the model.

The files are layers. `transport` cuts a response into pieces, and `routes` gives it a connection. A `connection` sends
each piece as its `cubic` window allows, and `queues` sets the shares of those that compete. `fluid` knows only streams
with weights, and finds when each ends. A pipe's class is its queue discipline: `pipe` is drop-tail, and `fair_queues`
is fq_codel. `refusals` lists what is not modelled.

`testbed.random_scenarios` draws the scenarios on which `benchmarks.agreement` sets all this beside real TCP.
"""
