"""The questions, and the choice of how to answer each."""
