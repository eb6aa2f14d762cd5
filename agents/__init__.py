"""The bus agent: a state machine with no I/O and no numerical libraries."""
