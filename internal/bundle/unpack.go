package bundle

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
)

var errKind = errors.New("a bundle holds only files, folders and symbolic links")

// Unpack writes an archive, which anyone may have made, into the empty folder dir,
// and returns its entry command. After an error, remove dir.
func Unpack(archive io.Reader, dir string) (entry string, err error) {
	root, err := os.OpenRoot(dir) // no name or link leads out of a root
	if err != nil {
		return "", err
	}
	defer root.Close()
	files := tar.NewReader(archive)
	if entry, err = readEntry(files); err != nil {
		return "", err
	}
	var links []string
	for b := (budget{files: 1}); ; {
		h, err := files.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return "", err
		}
		if err = b.spend(h); err == nil {
			err = create(root, h, files)
		}
		if err != nil {
			return "", fmt.Errorf("%.200q: %w", h.Name, err)
		}
		if h.Typeflag == tar.TypeSymlink {
			links = append(links, h.Name)
		}
	}
	for _, name := range links { // the targets of links can only be checked once all entries exist
		if err := checkLink(root, name); err != nil {
			return "", fmt.Errorf("%.200q: %w", name, err)
		}
	}
	return entry, nil
}

func readEntry(files *tar.Reader) (string, error) {
	if h, err := files.Next(); err != nil || h.Name != entryName {
		return "", errors.New("it is not a tar file that starts with " + entryName)
	}
	entry, err := io.ReadAll(io.LimitReader(files, maxEntryBytes+1))
	if err != nil {
		return "", err
	}
	return string(entry), checkEntry(string(entry))
}

// create makes no parents, so that every folder counts towards the limit.
func create(root *os.Root, h *tar.Header, content io.Reader) error {
	if !fs.ValidPath(h.Name) {
		return errors.New("a path must be relative, and without . or .. in it")
	}
	switch h.Typeflag {
	case tar.TypeDir:
		return root.Mkdir(h.Name, 0o755)
	case tar.TypeSymlink:
		return root.Symlink(h.Linkname, h.Name)
	case tar.TypeReg:
		file, err := root.OpenFile(h.Name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, modeOf(h.FileInfo().Mode()))
		if err != nil {
			return err
		}
		_, err = io.Copy(file, content)
		return errors.Join(err, file.Close())
	default:
		return errKind
	}
}

func checkLink(root *os.Root, name string) error {
	if _, err := root.Stat(name); err != nil {
		return fmt.Errorf("a link must lead to something inside the bundle: %w", err)
	}
	return nil
}
