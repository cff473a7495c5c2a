package cli

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/spf13/pflag"
)

// natsCredentials say who connects to NATS.
type natsCredentials struct {
	credsFile, nkeyFile   string
	token, user, password string
}

func (f *natsCredentials) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.credsFile, "nats-creds", "", "log in to NATS with this credentials `file`")
	flags.StringVar(&f.nkeyFile, "nats-nkey", "", "log in to NATS with the NKey seed in this `file`")
	flags.StringVar(&f.token, "nats-token", "", "log in to NATS with this `token`")
	flags.StringVar(&f.user, "nats-user", "", "log in to NATS as this `user`")
	flags.StringVar(&f.password, "nats-password", "", "the `password` of --nats-user")
}

// options returns the way to log in, if the flags give one. It refuses two ways at once, because NATS would
// silently ignore one.
func (f *natsCredentials) options(urls string) ([]nats.Option, error) {
	var ways []string
	for _, way := range []struct {
		name  string
		given bool
	}{
		{"--nats-creds", f.credsFile != ""},
		{"--nats-nkey", f.nkeyFile != ""},
		{"--nats-token", f.token != ""},
		{"--nats-user", f.user != ""},
		{"the credentials in --nats", strings.Contains(urls, "@")},
	} {
		if way.given {
			ways = append(ways, way.name)
		}
	}
	switch {
	case len(ways) > 1:
		return nil, fmt.Errorf("give one way to log in to NATS, not %s", strings.Join(ways, " and "))
	case (f.user == "") != (f.password == ""):
		return nil, errors.New("--nats-user and --nats-password go together")
	case f.credsFile != "":
		// NATS reads the file again for each connection, so it can be renewed.
		_, err := readSecretFile("--nats-creds", f.credsFile)
		return []nats.Option{nats.UserCredentials(f.credsFile)}, err
	case f.nkeyFile != "":
		if _, err := readSecretFile("--nats-nkey", f.nkeyFile); err != nil {
			return nil, err
		}
		option, err := nats.NkeyOptionFromSeed(f.nkeyFile)
		if err != nil {
			return nil, fmt.Errorf("--nats-nkey: %w", err)
		}
		return []nats.Option{option}, nil
	case f.token != "":
		return []nats.Option{nats.Token(f.token)}, nil
	}
	return []nats.Option{nats.UserInfo(f.user, f.password)}, nil
}

// tlsFlags name the files for TLS to one kind of server.
type tlsFlags struct {
	prefix        string
	ca, cert, key string
	// serverName, if set, is what certificates must name in place of the address that is dialed.
	serverName string
}

func (f *tlsFlags) register(flags *pflag.FlagSet, server string) {
	name := strings.ToLower(server)
	f.prefix = "--" + name
	flags.StringVar(&f.ca, name+"-ca", "", "use TLS to "+server+", and trust only the authorities in this PEM `file`")
	flags.StringVar(&f.cert, name+"-cert", "", "use TLS to "+server+", and show the client certificate in this PEM `file`")
	flags.StringVar(&f.key, name+"-key", "", "the PEM `file` with the key of "+f.prefix+"-cert")
}

// config returns nil if no flag is given.
func (f *tlsFlags) config() (*tls.Config, error) {
	if cmp.Or(f.ca, f.cert, f.key, f.serverName) == "" {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, ServerName: f.serverName}
	if f.ca != "" {
		authorities, err := readSecretFile(f.prefix+"-ca", f.ca)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("%s-ca: the file holds no PEM certificate", f.prefix)
		}
	}
	if f.cert == "" && f.key == "" {
		return config, nil
	}
	// Reading the files for each connection lets a process outlive its first certificate.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return f.certificate() }
	_, err := f.certificate()
	return config, err
}

func (f *tlsFlags) certificate() (*tls.Certificate, error) {
	if f.cert == "" || f.key == "" {
		return nil, fmt.Errorf("%[1]s-cert and %[1]s-key go together", f.prefix)
	}
	cert, certErr := readSecretFile(f.prefix+"-cert", f.cert)
	key, keyErr := readSecretFile(f.prefix+"-key", f.key)
	if err := cmp.Or(certErr, keyErr); err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("%[1]s-cert and %[1]s-key: %[2]w", f.prefix, err)
	}
	return &pair, nil
}

// readSecretFile keeps path out of its error: it may be the secret itself, given
// in place of its file.
func readSecretFile(flag, path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("%s must name a file that can be read: %w", flag, pathErr.Err)
	}
	return data, err
}
