"""The exact solver of the general model, with DVFS, circuit power or a weight of 0.

The notation is that of docs/model.md. The users' deadline has the multiplier mu, the relay's has
nu, and theta = mu + nu. Five activities take time: the three slots that send, the users' CPUs,
which count as one, and the relay's CPU. A multiplier p is what a second costs to an activity,
and fixes its best setting:

    activity       p       best setting                               seconds per bit
    the uplinks    theta   x = min(U(G (p + w C)), cap)               b / x
    the broadcast  mu      the same                                   s_3 = b / x
    the users      mu      with DVFS, f = min(F, (p / 2H)^(1/3))      s_u = k / f, at least a
    the relay      nu      the same                                   s_r = k / f, at least r

G = epsilon g / w, H sums w eta, and U is the inverse of u(x) = e^x (x - 1) + 1, so the first line
extends the paper's (36). An activity's cost per bit, c, is its energy plus p times its time. A
broadcast bit spares the relay two, so its net cost is c_3 + c_u - 2 c_r. That leaves three
unknowns, each of which is at a bound or has an equation:

    mu > 0       tau_1 + tau_2 + m (s_3 + s_u)  = T
    nu > 0       tau_1 + tau_2 + (S - 2m) s_r   = T
    0 < m < M    net cost                       = 0      (the bit breaks even)

As the deadline shrinks, the solution moves along a path on which one multiplier fixes all the
rest. rows.py names the path's pieces. theta rises along the path, and a delay weight is a floor
under it: a draw that is in time at theta = lambda stays there, and ends early.

The entry is `refine.solve`. A draw comes with its gains and caps in the block, and takes these
steps in `refine._attempt`:

    guess.py, in float32, where a vector holds twice as many lanes
      _pose                 the gains and constants, in units that float32 can hold
      find_break_even       (piece.py) the threshold at which a broadcast bit first breaks even
      choose_piece          (piece.py) the time taken there tells the piece to search
      start_search          (search.py) a first value of that piece's multiplier
      find_newton_step      (search.py) Newton's steps, until the exchange takes T. Before each,
                            path.py works out the settings, m and the time from the multiplier.
      stop_at_delay_weight  (delay_weight.py) or until theta = lambda, if that lies higher
      _conclude             the rates, the CPUs' speeds, m, and which of the three equations hold
    refine.py, in float64
      _take_guess           one exponential for each slot
      linearise             (activities.py) how each activity's time follows p, near the guess
      take_first_step,      (newton.py) Newton's method on the three equations
      take_second_step
      _correct_activities   the times and SNRs at the multipliers that it found
    optimality.py
      check_optimality      whether the deadlines are met, and m is the best
      accept                the times, SNRs, CPU speeds, m and status, for the draws that passed

`allocate` in problem/allocation.py then works out each node's power P = snr / g, and the energy:
the sum of w (tau (P / epsilon + C) + eta f^2 k bits), which extends the paper's (14).

A guess need not be right, since nothing is accepted unchecked. The few draws in a thousand that
fail get a longer guess, a second refinement, and then the fallback solver: see ../attempts.py.
rows.py lists what the steps hand on.
"""
