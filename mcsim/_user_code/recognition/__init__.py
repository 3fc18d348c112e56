"""Know a user's code by its answers, so that trials of different code are never joined.

`questions.py` defines the fixed lists of questions, which `policy_questions.py`,
`draw_questions.py` and `stored_trials.py` fill in. `asking.py` asks so many of each list, and
`recogniser.py` compares the answers with those of a file, a shard or a rank.
"""
