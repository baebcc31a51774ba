"""Acceleration of power series, with error estimates. Knows no queues.

A measure is a formula over ratios of two sums, each of which becomes a continued fraction, at 448
bits for two words. Where it can, a model uses ratios that stay finite at load 1: the number of
customers, for one, is a geometric variable plus the number that an idle server sees (Blanc 1992,
eq. 11). Elsewhere the pole at the stability limit is multiplied out.

Each ratio is moved by its error, and the effects are added. A value outside its possible range by
more than its error gets an infinite error. With the driver's part, an estimate contains:

- Too few terms: up to three times the spread of the approximants over the last 18% of the orders,
  or over 2.5 orders per queue if that is more. Neighbours agree long before they are right, as they
  rest on plateaus about one order per queue long. Running medians remove spurious poles. A series
  that converges fast and is stopped early thus gets an estimate thousands of times too large.
- Rounding in the sweep: the change when the series gets 200 times its own rounding noise. Far
  outside the disc in which the plain series converges, each term uses up many bits, and the noise
  grows to almost half of them.
- Rounding that hides a feature: a small lattice is swept again in four words. This applies to more
  than 32 shortest queues, and to three or more with one word or a given G.
- The spread cap: the steps from the two caps below, which fall about geometrically. If the driver
  chose the cap and they fall regularly, the value includes most of the predicted remainder. A
  single state's probability is doubted by both steps in full.
- A cap on the longest queue: the same steps, with no correction. The approximants may not yet see
  what the cap does in crowded states, and are then nearer to the uncapped value for it.
- A user's routing rule that may change late: the chance of the states beyond the order.
- Rules beyond the order: until the series has passed a capacity, a buffer or a late-starting
  probability, a bound on the states that it has not seen. In polling and custom models it allows
  for a further rule anywhere before that one. In a stiff series, a probability of n > 1 customers
  keeps that bound until order 6 (n + 1).
- A rule drowned in rounding: in custom models with a rule beyond 7 customers, the rounding of a
  crowded queue or phase can hide that rule in a lighter one. The allowance grows like the overload
  to the power of the customers.
- A rule beside a full queue: a rate or a measure can compare a queue with a full one, and so have a
  rule at twice the buffer. Both of the above allow for that, in custom models in which only some
  queues have a buffer, and for the spread of a polling system.
- Identities: a residual that its own estimate does not cover is added to all results.
- Sentinels: the mean queue lengths, except for shortest queues with equal servers. While one is
  rough, all results are doubted, as they may rest on a plateau.
- float64: the rounding of the model's rates, and of the result.
"""
