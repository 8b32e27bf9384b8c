"""What a reader gave, in a form that is easy to compare."""

import warnings

import jres


def weights(K, p=1):
    return dict(zip(map(tuple, K.simplices(p).tolist()), K.weights(p).tolist()))


def contents(K):
    """Every simplex with its weight."""
    return [weights(K, p) for p in range(K.dim + 1)]


def with_notices(function, *arguments, **options):
    """The result, and the text of its `InputWarning`s."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", jres.InputWarning)
        result = function(*arguments, **options)
    return result, " ".join(str(each.message) for each in caught if each.category is jres.InputWarning)


def assert_says(said, word):
    """With no word, there must be silence."""
    assert word in said if word else not said
