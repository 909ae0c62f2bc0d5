"""From relative levels to whole copy numbers, through a tumour's purity and ploidy."""
