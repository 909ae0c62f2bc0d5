"""What the labels of a series say about time: its dates, their order and their spacing."""
