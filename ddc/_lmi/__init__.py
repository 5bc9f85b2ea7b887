"""Semidefinite programs: how they are assembled, solved and grown."""
