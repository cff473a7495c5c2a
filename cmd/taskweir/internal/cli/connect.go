package cli

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/taskweir/taskweir/client"

	"github.com/taskweir/taskweir/internal/field"
)

const (
	connectTimeout = 3 * time.Second
	reconnectWait  = 500 * time.Millisecond
	// startGrace is how long to wait for a server that a script has only just started.
	startGrace = time.Second
	// With two unanswered pings allowed, a silent link is given up after 15 seconds.
	pingInterval = 5 * time.Second
)

var errBadNATSURL = errors.New("--nats is not a URL such as " + nats.DefaultURL + "; special characters in a password need percent-encoding")

// natsFlags say how to reach NATS.
type natsFlags struct {
	urls        string
	credentials natsCredentials
	tls         tlsFlags
	inboxPrefix string
}

func (f *natsFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.urls, "nats", nats.DefaultURL, "the `URL` of NATS, or several with commas between them")
	f.credentials.register(flags)
	f.tls.register(flags, "NATS")
	flags.StringVar(&f.inboxPrefix, "nats-inbox-prefix", "", "the `subject` under which answers arrive, where permissions ask for one (default _INBOX)")
}

func (f *natsFlags) options() ([]nats.Option, error) {
	if strings.Trim(f.urls, ", ") == "" {
		return nil, errors.New("--nats needs a URL, such as " + nats.DefaultURL)
	}
	if splitsSecret(f.urls) {
		return nil, errBadNATSURL
	}
	options, err := f.credentials.options(f.urls)
	if err != nil {
		return nil, err
	}
	if f.inboxPrefix != "" {
		prefix := strings.TrimSuffix(f.inboxPrefix, ".")
		if err := field.CheckSubject(prefix); err != nil {
			return nil, fmt.Errorf("--nats-inbox-prefix: %w", err)
		}
		options = append(options, nats.CustomInboxPrefix(prefix))
	}
	config, err := f.tls.config()
	if config != nil {
		options = append(options, nats.Secure(config))
	}
	return options, err
}

// connect fails soon if NATS cannot be reached, but a connection that it has
// made reconnects for ever.
func (a *app) connect(f natsFlags, role string, extra ...nats.Option) (*nats.Conn, error) {
	access, err := f.options()
	if err != nil {
		return nil, err
	}
	options := slices.Concat(a.natsOptions(role), access, extra)
	nc, err := nats.Connect(f.urls, options...)
	for start := time.Now(); errors.Is(err, nats.ErrNoServers) && time.Since(start) < startGrace; {
		time.Sleep(startGrace / 20)
		nc, err = nats.Connect(f.urls, options...)
	}
	if _, ok := errors.AsType[*url.Error](err); ok {
		return nil, errBadNATSURL // that error quotes the URL, password and all
	} else if err != nil {
		return nil, fmt.Errorf("cannot connect to NATS at %s: %w (%s)", withoutSecrets(f.urls), err, connectHint(err))
	}
	return nc, nil
}

func connectHint(err error) string {
	switch text := strings.ToLower(err.Error()); {
	case strings.Contains(text, "tls"), errors.Is(err, nats.ErrSecureConnWanted):
		return "check --nats-ca, --nats-cert and --nats-key"
	case strings.Contains(text, "authorization"), strings.Contains(text, "authentication"), strings.Contains(text, "nkey"):
		return "check --nats-creds, --nats-nkey, --nats-token, or --nats-user and --nats-password"
	}
	return "start one with 'taskweir serve', or check --nats"
}

func (a *app) natsOptions(role string) []nats.Option {
	return []nats.Option{
		nats.Name("taskweir " + role),
		nats.Timeout(connectTimeout),
		nats.PingInterval(pingInterval),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(reconnectWait),
		nats.IgnoreAuthErrorAbort(),
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			a.logger.Warn("lost the connection to NATS", "error", err)
		}),
		nats.ReconnectHandler(func(nc *nats.Conn) {
			a.logger.Info("reconnected to NATS", "nats", withoutSecrets(nc.ConnectedUrl()))
		}),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			a.logger.Warn("NATS reported an error", "error", err)
		}),
	}
}

// splitsSecret reports whether an unescaped character may end a password early. The first part of the password
// would then be taken for a host name, sent to DNS, and shown in the error.
func splitsSecret(urls string) bool {
	for i, server := range strings.Split(urls, ",") {
		secret, _, hasSecret := strings.Cut(server, "@")
		_, afterScheme, hasScheme := strings.Cut(secret, "://")
		if hasScheme {
			secret = afterScheme
		}
		if hasSecret && (i > 0 && !hasScheme || strings.ContainsAny(secret, "/?#")) {
			return true
		}
	}
	return false
}

// withoutSecrets removes users, passwords and tokens from a list of URLs.
func withoutSecrets(urls string) string {
	var shown []string
	secretFollows := false
	for _, server := range slices.Backward(strings.Split(urls, ",")) {
		if at := strings.LastIndex(server, "@"); at >= 0 {
			shown, secretFollows = append(shown, server[at+1:]), true
		} else if !secretFollows { // else this may be the start of a password with a comma
			shown = append(shown, server)
		}
	}
	slices.Reverse(shown)
	return strings.Join(shown, ",")
}

// watchConnection is a part that fails if nc closes for good, as it does after
// some errors from the server. The process should end then, not idle for ever.
func watchConnection(nc *nats.Conn) part {
	closed := nc.StatusChanged(nats.CLOSED)
	return func(ctx context.Context) error {
		select {
		case <-closed:
			return errors.Join(errors.New("NATS closed the connection for good"), nc.LastError())
		case <-ctx.Done():
			return nil
		}
	}
}

// withClient completes a command that talks to a running system. It adds the
// flags for NATS, and calls run with a connected client.
func (a *app) withClient(cmd *cobra.Command, run func(ctx context.Context, c *client.Client, args []string) error) *cobra.Command {
	var server natsFlags
	server.register(cmd.Flags())
	cmd.Args = argsOfUse
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		ctx, deny := context.WithCancelCause(cmd.Context())
		defer deny(nil)
		a.server = server
		nc, err := a.connect(server, cmd.Name(), a.onDenial(deny))
		if err != nil {
			return err
		}
		defer nc.Close()
		c, err := client.New(nc, client.Config{Namespace: a.namespace})
		if err != nil {
			return err
		}
		defer c.Close()
		err = run(ctx, c, args)
		if cause := context.Cause(ctx); err != nil && errors.Is(cause, nats.ErrPermissionViolation) {
			return fmt.Errorf("%w (check this user's permissions, and --nats-inbox-prefix)", cause)
		}
		return err
	}
	return cmd
}

// onDenial calls deny when NATS refuses a subject. No answer will come then, so
// a command should not wait for one.
func (a *app) onDenial(deny func(error)) nats.Option {
	return nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
		if errors.Is(err, nats.ErrPermissionViolation) {
			deny(err)
			return
		}
		a.logger.Warn("NATS reported an error", "error", err)
	})
}
