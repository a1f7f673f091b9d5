"""Asks laws and solutions for distributions, and holds them to their errors."""

import numpy as np

import dgpc
from dgpc import SDE


def law_of(equations, initial, t, parameters=None, **options):
    model = SDE(equations, initial=initial, parameters=parameters)
    return dgpc.solve(model, t_eval=[t], threads=1, **options).at(t)


def assert_answers(law, question, arguments, truth, within):
    value, error = (getattr(each, question)(*arguments) for each in (law, law.error))
    assert np.all(np.abs(value - truth) <= error)
    assert np.all(error < within)
