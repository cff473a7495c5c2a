// Package bundle packs folders of code into archives, and unpacks them safely.
//
// An archive is a plain tar file. Its first entry holds the command that starts a
// host. The rest follow in the order of their names, without times or owners, so
// equal folders have equal digests.
package bundle

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/taskweir/taskweir/schema"
)

// The limits of a bundle.
const (
	MaxBytes      = 128 << 20 // of the archive, and of its files together
	MaxFiles      = 20_000    // folders and links included
	maxNameBytes  = 1024
	maxEntryBytes = 4096
)

const entryName = ".taskweir-entry"

var (
	errTooLarge = schema.Errorf(schema.CodeTooLarge, "a bundle may have %d MiB", MaxBytes>>20)
	errTooMany  = schema.Errorf(schema.CodeTooLarge, "a bundle may have %d files", MaxFiles)
)

// Pack returns the archive of dir, without what is named .git, and its environment.
func Pack(dir, entry string) (archive []byte, env string, err error) {
	if err := checkEntry(entry); err != nil {
		return nil, "", err
	}
	root, err := os.OpenRoot(dir)
	if err != nil {
		return nil, "", err
	}
	defer root.Close()
	p := &packer{root: root}
	p.tar = tar.NewWriter(&p.buffer)
	if err := p.write(&tar.Header{Name: entryName, Mode: 0o644, Size: int64(len(entry))}, strings.NewReader(entry)); err != nil {
		return nil, "", err
	}
	if err := fs.WalkDir(root.FS(), ".", p.visit); err != nil {
		return nil, "", err
	}
	if err := p.tar.Close(); err != nil || p.buffer.Len() > MaxBytes {
		return nil, "", errors.Join(err, errTooLarge)
	}
	sum := sha256.Sum256(p.buffer.Bytes())
	return p.buffer.Bytes(), envOf(sum[:]), nil
}

func checkEntry(entry string) error {
	if strings.TrimSpace(entry) == "" || len(entry) > maxEntryBytes || strings.ContainsRune(entry, 0) {
		return fmt.Errorf("a bundle needs an entry command of 1 to %d bytes", maxEntryBytes)
	}
	return nil
}

// A budget checks the entries of an archive against the limits.
type budget struct {
	files int
	bytes int64
}

func (b *budget) spend(h *tar.Header) error {
	switch {
	case b.files > MaxFiles: // the entry command is not one
		return errTooMany
	case h.Size > MaxBytes-b.bytes:
		return errTooLarge
	case len(h.Name) > maxNameBytes:
		return fmt.Errorf("a path may have %d bytes", maxNameBytes)
	}
	b.files, b.bytes = b.files+1, b.bytes+h.Size
	return nil
}

type packer struct {
	root   *os.Root
	buffer bytes.Buffer
	tar    *tar.Writer
	budget budget
}

func (p *packer) visit(name string, d fs.DirEntry, err error) error {
	switch {
	case err != nil || name == ".":
		return err
	case d.Name() == ".git" && d.IsDir():
		return fs.SkipDir
	case d.Name() == ".git":
		return nil
	}
	if err := p.add(name, d); err != nil {
		return fmt.Errorf("%.200q: %w", name, err)
	}
	return nil
}

func (p *packer) add(name string, d fs.DirEntry) error {
	switch d.Type() {
	case fs.ModeDir:
		return p.write(&tar.Header{Typeflag: tar.TypeDir, Name: name, Mode: 0o755}, nil)
	case fs.ModeSymlink:
		target, err := p.root.Readlink(name)
		if err := errors.Join(err, checkLink(p.root, name)); err != nil {
			return err
		}
		return p.write(&tar.Header{Typeflag: tar.TypeSymlink, Name: name, Linkname: target, Mode: 0o777}, nil)
	case 0:
		return p.addFile(name)
	default:
		return errKind
	}
}

func (p *packer) addFile(name string) error {
	file, err := p.root.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	return p.write(&tar.Header{Name: name, Mode: int64(modeOf(info.Mode())), Size: info.Size()}, file)
}

func (p *packer) write(h *tar.Header, content io.Reader) error {
	if err := p.budget.spend(h); err != nil {
		return err
	}
	if err := p.tar.WriteHeader(h); err != nil || content == nil {
		return err
	}
	_, err := io.CopyN(p.tar, content, h.Size)
	return err
}

// modeOf keeps only whether a file is executable.
func modeOf(mode fs.FileMode) fs.FileMode {
	if mode&0o100 != 0 {
		return 0o755
	}
	return 0o644
}
