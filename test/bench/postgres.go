package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/jackc/pgx/v5"
)

// startPostgres returns the URL of a new Postgres that, like the other stores,
// does not wait for the disk at each write.
func startPostgres(ctx context.Context, r *rig) (string, error) {
	bin, err := postgresFolder()
	if err != nil {
		return "", err
	}
	owner, err := handOver(r.dir)
	if err != nil {
		return "", err
	}
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(bin, name), append(args, "-D", "postgres")...)
		cmd.Dir, cmd.SysProcAttr = r.dir, &syscall.SysProcAttr{Credential: owner}
		return cmd
	}
	if out, err := command("initdb", "--username=bench", "--auth=trust", "--no-sync", "--no-locale", "--encoding=UTF8").CombinedOutput(); err != nil {
		return "", fmt.Errorf("initdb: %w: %s", err, out)
	}
	port, err := freePort()
	if err != nil {
		return "", err
	}
	cmd := command("postgres", "-h", loopback, "-p", port, "--unix_socket_directories=", "--log_min_messages=panic",
		"--max_connections=200", "--synchronous_commit=off", "--shared_buffers=1GB", "--max_wal_size=4GB", "--random_page_cost=1.1", "--jit=off")
	if _, err := r.start("postgres", cmd); err != nil {
		return "", err
	}
	url := "postgres://bench@" + net.JoinHostPort(loopback, port) + "/postgres?sslmode=disable"
	return url, until(ctx, func() error {
		conn, err := pgx.Connect(ctx, url)
		if err != nil {
			return err
		}
		return conn.Close(ctx)
	})
}

func postgresFolder() (string, error) {
	if path, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(path), nil
	}
	// Debian keeps the server's programs off PATH.
	if paths, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(paths) > 0 {
		return filepath.Dir(paths[len(paths)-1]), nil
	}
	return "", errors.New("initdb is not on PATH: install the Postgres server")
}

// handOver gives dir to the user "nobody" if this process is root's, as which
// Postgres refuses to run. It returns whom to run as, or nil for no change.
func handOver(dir string) (*syscall.Credential, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return nil, err
	}
	uid, uidErr := strconv.Atoi(nobody.Uid)
	gid, gidErr := strconv.Atoi(nobody.Gid)
	if err := errors.Join(uidErr, gidErr); err != nil {
		return nil, err
	}
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, os.Chown(dir, uid, gid)
}
