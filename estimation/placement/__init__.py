"""Where meters tell most about the loading.

Near one state of the feeder, the loading and every reading are linear in what the agents do not know: the
loads, the lines' impedances and the source's voltage (`linear`). The error that a set of meters leaves is
then that of a least-squares fit, and needs no simulation (`prediction`). Few meters can also hide a wrong
meter or a grown section (`hiding`). They are added one at a time, each where it takes most from the upper
bound that both make (`greedy`). On a large feeder, only the buses that split its zones best are weighed with
their readings (`splitting`).
"""
