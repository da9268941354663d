"""The frame loop: a reader and a solver on threads of their own, and outputs on the main one."""
