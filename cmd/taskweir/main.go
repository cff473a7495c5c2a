// Command taskweir runs Taskweir's servers and workers, and submits and inspects tasks.
package main

import (
	"os"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/cli"
)

func main() {
	os.Exit(cli.Main())
}
