"""The base of a process: its true density, its atoms' coordinates, and the proof that it is fit."""
