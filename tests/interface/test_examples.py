import doctest

import pytest

import jres


@pytest.mark.parametrize("name", ["Complex", "read", "write", "from_networkx", "from_edge_index"])
def test_the_docstring_example_holds(name):
    example = doctest.DocTestParser().get_doctest(getattr(jres, name).__doc__, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)
