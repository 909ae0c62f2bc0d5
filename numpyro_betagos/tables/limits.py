"""How much input is accepted. Each limit is far above real use and is listed in the manual."""

MAX_BYTES = 4 * 2**30
MAX_LINES = 100_000_000
MAX_LINE_LENGTH = 4 * 2**20
MAX_COLUMNS = 100_000
MAX_CELLS = 500_000_000

# Tables of measurements shrink 3 to 30 times. Small files may shrink as much as they like.
MAX_EXPANSION = 200
EXPANSION_ALLOWANCE = 32 * 2**20
