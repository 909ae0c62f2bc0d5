"""The one place that decodes text tables, however a program or a spreadsheet saved them."""
