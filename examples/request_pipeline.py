"""How often does a request wait long for the database? The shape of the tail matters. Times are in milliseconds."""

from support import say, table

import gqsim as gq

lognormal = gq.Network(
    sources={"requests": gq.Source(gq.Poisson(0.1), to="gateway")},
    stations={
        "gateway": gq.Station(gq.Gamma(shape=2, mean=1), to="workers"),
        # The other 40% are answered from a cache.
        "workers": gq.Station(gq.Gamma(shape=2, mean=10), servers=4, to={"database": 0.6}),
        "database": gq.Station(gq.Lognormal(mean=4, cv=0.5)),
    },
)
gamma = lognormal.with_station("database", service=gq.Gamma(shape=4, mean=4))
pipelines = lognormal, gamma

say("Lognormal and gamma query times of the same mean and variance give nearly the same mean wait at the database:")
means = [gq.simulate(pipeline, until=1e7, rng=1).stations["database"].wait for pipeline in pipelines]
table(("Wait", "Lognormal", "Gamma"), [("mean", *means)])

say("But not the same fraction of long waits:")
rows = [(t, *(gq.wait_tail(pipeline, "database", t, rtol=0.1, rng=1) for pipeline in pipelines)) for t in (10, 20, 30)]
table(("Over (ms)", "Lognormal", "Gamma"), rows)
