// Package embedded runs a NATS server with JetStream inside the program, so
// that a single machine needs no server of its own.
package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/taskweir/taskweir/internal/listen"
)

const (
	loopback = "127.0.0.1"

	// maxStore is more than any disk holds. Left to itself, JetStream takes three
	// quarters of the space that is free at start as its limit, and refuses every
	// stream whose maximum size is above that, however empty the stream is.
	maxStore = 1 << 50

	// syncInterval is how often writes are forced to the disk. NATS's own default is two minutes.
	syncInterval = time.Second

	// readyTimeout does not cover reading the stored data, which takes as long as it takes.
	readyTimeout = 30 * time.Second
)

// Config configures a [Server]. The zero value is a throwaway server that only
// this machine can reach.
type Config struct {
	// Listen is the host:port for clients. An empty host means 127.0.0.1, and port
	// 0 a free port; empty means both. An address beyond loopback needs Token, User
	// or Open. The server has no TLS.
	Listen string
	// Token, or else User and Password, are what clients must give. Whoever does can
	// read and change everything.
	Token, User, Password string
	// Open allows an address beyond loopback without authentication.
	Open bool
	// DataDir is the folder for JetStream's files. It is made if it is missing, and
	// locked while the server runs. Empty means a temporary folder that
	// [Server.Close] removes.
	DataDir string
	// Fsync makes each write wait for the disk before it is acknowledged. Without
	// it, a write outlives the process at once, but a power cut only after up to a
	// second.
	Fsync bool
	// Logger gets the server's warnings and errors, and its notices at the debug
	// level. It defaults to [slog.Default].
	Logger *slog.Logger
}

// Validate reports why [Start] would refuse c, or nil.
func (c Config) Validate() error {
	host, _, err := splitListen(c.Listen)
	switch {
	case err != nil:
		return err
	case c.Token != "" && c.User != "":
		return errors.New("NATS takes a token or a user, not both")
	case (c.User == "") != (c.Password == ""):
		return errors.New("a NATS user and a password go together")
	}
	return listen.Check(host, c.Token != "" || c.User != "" || c.Open)
}

// A Server is a running NATS server. It leaves signals to the program.
type Server struct {
	nats  *server.Server
	login []nats.Option
	close func() error
}

// Start starts a server and returns once it accepts connections.
func Start(cfg Config) (*Server, error) {
	host, port, err := splitListen(cfg.Listen)
	if err := cmp.Or(err, cfg.Validate()); err != nil {
		return nil, err
	}
	folder, err := lockFolder(cfg.DataDir)
	if err != nil {
		return nil, err
	}
	ns, err := start(&server.Options{
		Host:              host,
		Port:              cmp.Or(port, server.RANDOM_PORT),
		Authorization:     cfg.Token,
		Username:          cfg.User,
		Password:          cfg.Password,
		NoSigs:            true,
		JetStream:         true,
		JetStreamMaxStore: maxStore,
		StoreDir:          folder.path,
		SyncInterval:      syncInterval,
		SyncAlways:        cfg.Fsync,
	}, cmp.Or(cfg.Logger, slog.Default()))
	if err != nil {
		return nil, errors.Join(fmt.Errorf("start NATS: %w", err), folder.release())
	}
	login := []nats.Option{nats.InProcessServer(ns), nats.Token(cfg.Token), nats.UserInfo(cfg.User, cfg.Password)}
	return &Server{nats: ns, login: login, close: sync.OnceValue(func() error {
		stop(ns)
		return folder.release()
	})}, nil
}

// URL returns the URL that clients connect to, with the port that was bound.
func (s *Server) URL() string { return s.nats.ClientURL() }

// Connect returns a connection that is logged in and bypasses the network. The
// caller closes it.
func (s *Server) Connect(opts ...nats.Option) (*nats.Conn, error) {
	if !s.nats.Running() {
		return nil, errors.New("the embedded NATS server is closed")
	}
	return nats.Connect(s.URL(), slices.Concat(s.login, opts)...)
}

// Close stops the server and unlocks its data folder. Further calls do nothing.
func (s *Server) Close() error { return s.close() }

func start(opts *server.Options, logger *slog.Logger) (*server.Server, error) {
	ns, err := server.NewServer(opts)
	if err != nil {
		return nil, err
	}
	log := newLogBridge(logger)
	ns.SetLogger(log, false, false)

	// Start returns no error: it tells the logger, before it returns.
	ns.Start()
	if err = log.endStart(); err == nil && !ns.ReadyForConnections(readyTimeout) {
		err = fmt.Errorf("the server was not ready after %v", readyTimeout)
	}
	if err != nil {
		stop(ns)
		return nil, err
	}
	return ns, nil
}

func stop(ns *server.Server) {
	ns.Shutdown()
	ns.WaitForShutdown()
}

func splitListen(address string) (host string, port int, err error) {
	host, portText, err := net.SplitHostPort(cmp.Or(address, ":0"))
	number, portErr := strconv.ParseUint(portText, 10, 16)
	if err != nil || portErr != nil {
		return "", 0, fmt.Errorf(`listen address %q is not a host and a port, such as "127.0.0.1:4222"`, address)
	}
	return cmp.Or(host, loopback), int(number), nil
}
