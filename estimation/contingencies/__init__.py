"""Looking ahead: the loading after a contingency, and the headroom.

A meter reads net demand, S = load − G, so `generation` works out the part G that generating units give.
Each *case* is then one more curve for the continuation, with taps and capacitors held:

    the present loading     λ S
    the headroom            λ (S + G) − G       at its nose, the load can grow by (λ − 1) (S + G)
    after a contingency     λ (S + lost G + a step of load), with any settings that it changes
"""
