package cli

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/cmd/taskweir/internal/config"
	"github.com/taskweir/taskweir/schema"
	"github.com/taskweir/taskweir/worker"
)

// execFlags name the programs that handle tasks.
type execFlags struct {
	commands []string
	dir      string
}

func (f *execFlags) register(flags *pflag.FlagSet) {
	// An array, not a slice: pflag splits those at commas, and commands have commas.
	flags.StringArrayVar(&f.commands, "exec", nil, "handle a type with a shell command, as `TYPE=COMMAND` (repeatable)")
	flags.StringVar(&f.dir, "exec-dir", "", "handle a type with each executable in this `folder`, named after its file")
}

// handlers returns the handler of each type.
func (f *execFlags) handlers() (map[string]worker.Handler, error) {
	handlers, err := config.Pairs(f.commands, "TYPE=COMMAND", func(command string) (worker.Handler, error) {
		return worker.Exec(command), nil
	})
	for typ := range handlers {
		err = errors.Join(err, schema.ValidateType(typ))
	}
	if err != nil {
		return nil, fmt.Errorf("--exec: %w", err)
	}
	if f.dir == "" {
		return handlers, nil
	}
	paths, err := executablesIn(f.dir)
	if err != nil {
		return nil, fmt.Errorf("--exec-dir: %w", err)
	}
	for _, path := range paths {
		typ := filepath.Base(path)
		if err := schema.ValidateType(typ); err != nil {
			return nil, fmt.Errorf("--exec-dir: rename %q: %w", path, err)
		}
		if handlers[typ] != nil {
			return nil, fmt.Errorf("type %q has a handler in both --exec and --exec-dir", typ)
		}
		handlers[typ] = worker.ExecFile(path)
	}
	return handlers, nil
}

// executablesIn returns absolute paths, which are never looked up on PATH. It
// follows links and skips hidden files, as a mounted Kubernetes ConfigMap needs.
func executablesIn(dir string) ([]string, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var paths []string
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		if _, err := exec.LookPath(path); err == nil && !strings.HasPrefix(entry.Name(), ".") {
			paths = append(paths, path)
		}
	}
	if len(paths) == 0 {
		return nil, fmt.Errorf("%q has no executable files (chmod +x makes one)", dir)
	}
	return paths, nil
}
