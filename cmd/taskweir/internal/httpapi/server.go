// Package httpapi serves health checks and the task API over HTTP. It is a
// client of the coordinators like any other, and holds no state.
//
// A new request needs an entry in forwarded, and one in schema/openapi.json.
package httpapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/net/netutil"
	"golang.org/x/sync/semaphore"

	"github.com/taskweir/taskweir/client"
	"github.com/taskweir/taskweir/internal/listen"
)

const (
	maxConnections  = 1024
	maxHeaderBytes  = 16 << 10
	headerTimeout   = 10 * time.Second
	readTimeout     = 30 * time.Second
	writeTimeout    = time.Minute
	idleTimeout     = time.Minute
	shutdownTimeout = 5 * time.Second
)

// Config configures a [Server].
type Config struct {
	// Listen is a host:port. An empty host means 127.0.0.1, and port 0 a free port.
	// An address beyond loopback needs Token or Open.
	Listen string
	// Token is what clients must give for all but the probes and the metrics.
	Token string
	// Open allows an address beyond loopback without a Token.
	Open bool
	// Hosts lists the names by which clients may call the server, besides IP
	// addresses, localhost and the host in Listen.
	Hosts []string
	// Monitor answers the probes and scrapes. Nil means one of the process alone.
	Monitor *Monitor
	Logger  *slog.Logger
}

// Validate reports why [Listen] would refuse c, or nil.
func (c Config) Validate() error {
	host, _, err := net.SplitHostPort(c.Listen)
	if err != nil {
		return fmt.Errorf(`HTTP address %q is not a host and a port, such as "127.0.0.1:8080"`, c.Listen)
	}
	return cmp.Or(checkToken(c.Token), listen.Check(host, c.Token != "" || c.Open))
}

// A Server is a bound address that [Server.Run] serves.
type Server struct {
	listener net.Listener
	hosts    []string
	token    string
	monitor  *Monitor
	logger   *slog.Logger
}

// Listen binds the address, so that a busy port is known before anything else starts.
func Listen(cfg Config) (*Server, error) {
	if err := cfg.Validate(); err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(cfg.Listen) // it is valid
	host = cmp.Or(host, "127.0.0.1")
	listener, err := net.Listen("tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, fmt.Errorf("serve HTTP: %w", err)
	}
	if cfg.Monitor == nil {
		cfg.Monitor = NewMonitor()
	}
	return &Server{
		listener: netutil.LimitListener(listener, maxConnections),
		hosts:    append([]string{"localhost", host}, cfg.Hosts...),
		token:    cfg.Token,
		monitor:  cfg.Monitor,
		logger:   cmp.Or(cfg.Logger, slog.Default()),
	}, nil
}

// URL returns the server's URL, with the port that was bound.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() }

// Close frees the address. It is harmless after Run.
func (s *Server) Close() { _ = s.listener.Close() }

// Run answers requests through nc until ctx ends, and then gives those under way
// a few seconds to finish.
func (s *Server) Run(ctx context.Context, nc *nats.Conn, cfg client.Config) error {
	c, err := client.New(nc, cfg)
	if err != nil {
		return err
	}
	defer c.Close()
	a := api{client: c, nc: nc, namespace: cfg.Namespace, waiting: semaphore.NewWeighted(maxWaiting), serverCtx: ctx}
	return s.serve(ctx, s.protect(continueTrace(s.routes(a))))
}

func (s *Server) serve(ctx context.Context, handler http.Handler) error {
	server := &http.Server{
		Handler:           handler,
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       readTimeout,
		WriteTimeout:      writeTimeout,
		IdleTimeout:       idleTimeout,
		ErrorLog:          slog.NewLogLogger(s.logger.Handler(), slog.LevelWarn),
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(s.listener) }()
	defer server.Close()

	select {
	case err := <-served:
		return fmt.Errorf("serve HTTP: %w", err)
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	if errors.Is(server.Shutdown(grace), context.DeadlineExceeded) {
		s.logger.Warn("cutting off HTTP requests that did not finish in time")
	}
	if err := <-served; !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serve HTTP: %w", err)
	}
	return nil
}

func (s *Server) routes(a api) http.Handler {
	mux := http.NewServeMux()
	s.monitor.route(mux)
	for pattern, handler := range a.endpoints() {
		mux.Handle(pattern, handler)
	}
	for pattern, handler := range files() {
		mux.Handle(pattern, handler)
	}
	return mux
}
