from benchmarks.paper.study import main

main()
