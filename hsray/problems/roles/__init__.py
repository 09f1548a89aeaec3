"""The roles that a problem plays, each a base class of `Problem`.

A function that uses one role names that role in its signature, and so shows how little it needs.
`hsray.problems.problem` lists the roles.
"""
