"""Canonical transformation theory (chapter 2 of Neuscamman's thesis, Cornell, 2011)."""
