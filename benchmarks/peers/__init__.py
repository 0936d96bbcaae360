"""The benchmark models, written for other tools.

Each simulator has the functions `mm1(until, seed)` and `three_stations(until, seed)`. They return how many customers
left, and the mean time that those spent in the network. A customer makes one event to arrive and one at each station.
"""
