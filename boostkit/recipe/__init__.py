"""The recipe for a user's own recordings, which ``run custom`` and ``boostkit.train`` both follow.

It calls only the public commands, and so it lies above them.
"""
