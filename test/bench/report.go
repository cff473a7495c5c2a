package main

import (
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
)

// printReport prints the comparisons, and the trials behind them, as Markdown.
func printReport(w io.Writer, opts options, trials []trial, all results) {
	fmt.Fprintf(w, "\nMedians with `-rounds %d -tasks %d -systems %s`, on %d cores, %s/%s, %s.\n",
		opts.rounds, opts.tasks, strings.Join(opts.systems, ","), runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())

	printHeader(w, "measure", "Taskweir", "lowest to highest", "against", "ratio")
	for _, c := range comparisons {
		if cells := c.row(all); cells != nil {
			printRow(w, cells...)
		}
	}

	printHeader(w, "trial", "tasks", "median", "lowest to highest", "CPU seconds", "peak MB")
	for _, t := range trials {
		medians := all.medians(t.name)
		printRow(w, t.name, fmt.Sprint(t.setup.Tasks), medians.describe(figureOrder...), all.spread(t.name, figureOrder...),
			medians.describeRoles(cpuOf), medians.describeRoles(memoryOf))
	}
}

func printHeader(w io.Writer, titles ...string) {
	fmt.Fprintln(w)
	printRow(w, titles...)
	printRow(w, slices.Repeat([]string{"---"}, len(titles))...)
}

func printRow(w io.Writer, cells ...string) {
	fmt.Fprintf(w, "| %s |\n", strings.Join(cells, " | "))
}
