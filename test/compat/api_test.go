package compat

import (
	"go/importer"
	"go/token"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"testing"
)

const (
	module     = "github.com/taskweir/taskweir/"
	moduleRoot = "../.."

	goAPI baseline = "testdata/api.txt"
)

func TestGoAPI(t *testing.T) {
	t.Parallel()
	packages := importablePackages(t)
	exports := exportFiles(t, packages)
	// The standard library's importer reads what its own compiler writes, in every version of Go.
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(exports[path])
	})
	promised := goAPI.read(t)
	var offered []string
	for _, path := range packages {
		pkg, err := compiled.Import(path)
		check(t, err)
		lines := describe(pkg)
		if !*recording && !slices.Contains(promised, lines[0]) {
			t.Errorf("%s is a new public package. Move it below internal/, or promise it with 'make baselines'.", path)
		}
		offered = append(offered, lines...)
	}
	goAPI.hold(t, offered)
}

// public reports whether a folder of the module is meant for users to import.
func public(dir string) bool {
	// Go cannot mark the store as internal, because the coordinator must import it. Its
	// Open takes a value of an internal type, so no outside program can use it.
	if dir == "broker/store" {
		return false
	}
	parts := strings.Split(dir, "/")
	if parts[0] == "test" {
		return len(parts) > 1 && parts[1] == "taskweirtest" && !slices.Contains(parts, "internal")
	}
	return parts[0] != "cmd" && parts[0] != "examples" && !slices.Contains(parts, "internal")
}

// importablePackages reads every source folder itself, which "go list" could do,
// because go test then knows that a change in one outdates its cached result.
func importablePackages(t *testing.T) (packages []string) {
	check(t, fs.WalkDir(os.DirFS(moduleRoot), ".", func(name string, entry fs.DirEntry, err error) error {
		switch base := path.Base(name); {
		case err != nil || name == ".":
			return err
		case entry.IsDir() && (base[0] == '.' || base[0] == '_' || base == "testdata" || base == "node_modules"):
			return fs.SkipDir
		case strings.HasSuffix(base, ".go") && !strings.HasSuffix(base, "_test.go") && public(path.Dir(name)):
			packages = append(packages, path.Join(module, path.Dir(name)))
		}
		return nil
	}))
	slices.Sort(packages)
	return slices.Compact(packages)
}

// exportFiles compiles the packages, and returns the file with the types of each.
func exportFiles(t *testing.T, packages []string) map[string]string {
	list := exec.CommandContext(t.Context(), "go", append([]string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}, packages...)...)
	list.Stderr = t.Output()
	out, err := list.Output()
	check(t, err)
	files := map[string]string{}
	for line := range strings.Lines(string(out)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		files[path] = file
	}
	return files
}
