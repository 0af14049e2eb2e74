"""Numbers that pass through most kernels, for comparing two builds of them."""

from tests.dense import random_problem


def numbers():
    posterior, values = random_problem(3, ["gaps", "late", "exact"])
    path = posterior.smooth(values).innovations.ravel()
    return [posterior.log_likelihood(values), *posterior.score(values), *path]
