import ast

import mutations


def test_every_change_still_fits_the_verifier():
    """The script itself takes minutes. This keeps it from going stale."""
    mutants = mutations.mutants()
    assert len(mutants) > len(mutations.CHANGES)
    for _, text in mutants.values():
        ast.parse(text)
