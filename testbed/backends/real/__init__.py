"""What the backends with real packets share: Mininet and SSH.

Its modules are these:

    conductor, process          the start and the end of a run's processes
    shaping, qdiscs             the links' tc commands, and their state in the kernel
    aqm_support                 what an AQM asks of a kernel
    link_changer, queue_meter   nodes that change the links on time, and measure their queues
    fidelity                    the guard, which judges whether the machine kept up
"""
