"""The ways to update the labels and atoms of a process."""
