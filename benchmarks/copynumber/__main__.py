from benchmarks.copynumber.report import main

main()
