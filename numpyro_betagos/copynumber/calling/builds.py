"""The lengths and centromeres of the human chromosomes, in the builds that the package knows."""

HUMAN = (*map(str, range(1, 23)), "X", "Y")
_GRCH37 = """
    249250621 243199373 198022430 191154276 180915260 171115067 159138663 146364022
    141213431 135534747 135006516 133851895 115169878 107349540 102531392  90354753
     81195210  78077248  59128983  63025520  48129895  51304566 155270560  59373566
"""
_GRCH38 = """
    248956422 242193529 198295559 190214555 181538259 170805979 159345973 145138636
    138394717 133797422 135086622 133275309 114364328 107043718 101991189  90338345
     83257441  80373285  58617616  64444167  46709983  50818468 156040895  57227415
"""
LENGTHS = {
    build: dict(zip(HUMAN, map(int, lengths.split()), strict=True))
    for build, lengths in {"GRCh37": _GRCH37, "GRCh38": _GRCH38}.items()
}

# Where the short arm ends, in millions of bases. The two builds differ by at most three.
_CENTROMERES = {
    "GRCh37": """
        125.0 93.3 91.0 50.4 48.4 61.0 59.9 45.6 49.0 40.2 53.7 35.8
         17.9 17.6 19.0 36.6 24.0 17.2 26.5 27.5 13.2 14.7 60.6 12.5
    """,
    "GRCh38": """
        123.4 93.9 90.9 50.0 48.8 59.8 60.1 45.2 43.0 39.8 53.4 35.5
         17.7 17.2 19.0 36.8 25.1 18.5 26.2 28.1 12.0 15.0 61.0 10.4
    """,
}
CENTROMERES = {
    build: {name: round(1e6 * float(x)) for name, x in zip(HUMAN, places.split(), strict=True)}
    for build, places in _CENTROMERES.items()
}
ACROCENTRIC = ("13", "14", "15", "21", "22")  # Their short arms hold only repeats.
