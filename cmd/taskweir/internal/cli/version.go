package cli

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/output"
)

// release is set by the linker, for archives and images.
var release string

type version struct {
	// Version is a release, or a pseudo-version that names the commit.
	Version  string `json:"version"`
	Go       string `json:"go"`
	Platform string `json:"platform"`
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: `  taskweir version --json`,
		Args:    argsOfUse,
		RunE: func(*cobra.Command, []string) error {
			v := version{Version: "(devel)", Go: runtime.Version(), Platform: runtime.GOOS + "/" + runtime.GOARCH}
			if build, ok := debug.ReadBuildInfo(); ok {
				v.Version = cmp.Or(release, build.Main.Version, v.Version)
			}
			if a.print.JSON {
				return output.Value(a.print, v)
			}
			return a.print.Line(fmt.Sprintf("taskweir %s %s %s", v.Version, v.Go, v.Platform))
		},
	}
}
