"""The paper's Normal model in one call."""
