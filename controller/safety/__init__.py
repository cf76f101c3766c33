"""The checks, the supervisor that decides whether the motor may be driven, and the envelope.

Read `envelope` first: every command passes through it. Two things lie outside, since they act when
this code cannot: `Loop.run` sends the safe command however it ends, and the bridge's firmware drops
the motor power when the ticks stop.
"""
