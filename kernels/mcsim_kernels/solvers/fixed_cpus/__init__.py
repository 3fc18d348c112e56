"""The exact solver for CPUs of fixed speed, no circuit power and no weight of 0, as in the paper.

It solves the paper's problem (13) with no search over P_r. The notation is that of docs/model.md.
The users' deadline has the multiplier mu, the relay's has nu, and theta = mu + nu. A slot that
sends at the rate x costs expm1(x) / G a second, where G = epsilon g / w. At the optimum

    u(x_1) = G_1 theta,    u(x_2) = G_2 theta,    u(x_3) = G_3 mu,    u(x) = e^x (x - 1) + 1,

or else the slot is at its cap. The first two are the paper's (36). A slot's u(x) is called its
level, and U is the inverse of u. One more broadcast bit saves Delta in computing, and m is in
one of four regimes:

    FIXED_SHARE   m is 0, or as given. The slots share the time that computing leaves.
    FILLING       Only the users' deadline binds. theta is where one more broadcast bit breaks
                  even, which needs no search, and m fills the deadline.
    BALANCED      Both deadlines bind, so m is the paper's phi L_1 of (24).
    ALL_SHARED    m = M. The slots share the time that computing leaves.

In FILLING and BALANCED the broadcast's condition takes the form u(x) + offset expm1(x) = level,
and the broadcast acts as a slot of the shifted rate x + offset. So every regime that needs a root
is one problem: find the theta at which the three slots' times add up to what is allowed.
A delay weight is a floor under theta. A draw that is in time at that floor ends early.

The entry is `refine.solve`. A draw comes with its gains and caps in the block, and takes these
steps in `refine._attempt`:

    guess.py, in float32, where a vector holds twice as many lanes
      _pose                 the gains and times, in units that float32 can hold
      set_guess_constants   the system's constants in those units
      choose_regime         (regime.py) the time taken at one threshold of theta tells the regime
      _search               Halley's steps in ln theta, which give the three rates
    refine.py, in float64
      _take_guess           one exponential for each slot
      _linearise_slots      how each slot's time follows theta, near the guess
      _find_theta           the theta at which the times add up
      _correct_slots        the times and SNRs at that theta
    optimality.py
      check_optimality      m, and whether it is the best
      accept                the times, the SNRs and the status, for the draws that passed

problem/allocation.py then works out the powers and the energy, the paper's (14). A guess need not
be right, since nothing is accepted unchecked. The few draws in a thousand that fail get a longer
guess, which high_rates.py mends near the shortest deadline, and then the fallback solver: see
../attempts.py. rows.py lists what the steps hand on, and shifted_rate.py solves the broadcast's
condition.
"""
