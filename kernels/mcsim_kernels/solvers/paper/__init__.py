"""The paper's algorithm, which is `--solver grid`. From the outside in, its three steps are

1. `relay_power_search`: the search over P_r, with the best of five values of alpha_1 at each;
2. `theta_bisection`: the bisection of theta, until the uplinks fill the time that is left;
3. `maths.lambert`: Lambert's W, which gives the uplinks' times at each theta.

Numbers in brackets are those of the paper's equations. docs/solvers.md lists their corrections.
"""
