"""How many solves are done: in this process, in workers or on a cluster, and kept so that they resume."""
