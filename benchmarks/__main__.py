"""Every benchmark in turn, as Markdown tables."""

from benchmarks import depressions, harness, load, methods, queries, scale

options = load.arguments(__doc__).parse_args()
with harness.chosen_dem(options) as dem:
    print(f"## {load.__doc__}")
    load.run(dem, options.larger, options.overflow)
    for benchmark in (queries, methods, depressions, scale):
        print(f"\n## {benchmark.__doc__}")
        benchmark.run(dem)
