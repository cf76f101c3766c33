"""How the joint moves: one state machine, and a back end for each kind of drive."""
