"""The idle cores that a sweep lends to this process.

Only code that gives the same bits on any number of threads may use them.
"""

#: How many cores are lent now, beyond the process's own. A sweep's worker sets it.
lent = 0
