"""The paper's algorithm: a search over P_r, with a bisection of theta inside."""
