"""Idle cores that a sweep lends to this process. Only code that gives the same bits uses them."""

lent = 0
