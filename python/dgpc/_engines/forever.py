"""The time that stands for the limit of long times."""

FOREVER = 2.0**333
"""An engine that offers limits gives one at exactly this time. It is `kForever` in C++.

It is finite so that meshes, results and saved files can hold it like any other time. At about
1.7e100, it is later than any time that a model is solved to.
"""
