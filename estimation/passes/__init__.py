"""Taking a sample through its stages.

A `ZoneSolver` does one zone's arithmetic, and the `root`, at the substation, decides what the next pass is.
Neither sends anything: agents carry their reports over the network, and `in_process` in one process.
"""
