"""A Lyapunov function for the switched loop, found numerically and proved exactly.

On a convex region a nonlinear part changes between two points by some mean of its slopes times the
change of its arguments. So do the actuator's limits and a schedule's gains. About its state of rest
the loop is therefore linear but for a few signals p, each of them a slope times other signals q.
A quadratic form in (q, p) that no such slope makes negative may be added to V' + 2·rate·V, and if
the sum is negative definite, V falls at least as fast as e^(−2·rate·t). With dead time V also holds
the inputs under way, through their Legendre moments and their mean square.

`continuous` and `sampled` state the loop in that form, as a `system.System`. `solver` proposes V,
and `proof` checks it.
"""
