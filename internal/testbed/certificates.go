package testbed

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Certificates names the PEM files of a new authority, and of a certificate from
// it that serves both a server on loopback and its clients.
type Certificates struct {
	CA, Cert, Key string
	// Config shows the certificate and demands one of the same authority, on either side.
	Config *tls.Config
}

// NewCertificates makes the keys and writes the files.
func NewCertificates(t testing.TB) *Certificates {
	t.Helper()
	return newCertificates(t, "")
}

// NewCertificatesFor is [NewCertificates] with a certificate that names a host, and no address.
func NewCertificatesFor(t testing.TB, host string) *Certificates {
	t.Helper()
	return newCertificates(t, host)
}

func newCertificates(t testing.TB, host string) *Certificates {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("make certificates: %v", err)
		}
	}
	dir := t.TempDir()
	write := func(name, kind string, der []byte, err error) string {
		check(err)
		path := filepath.Join(dir, name)
		check(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	rootKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	from, until := time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	root := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority"}, NotBefore: from, NotAfter: until,
		IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
	leaf := &x509.Certificate{
		Subject: pkix.Name{CommonName: "test"}, NotBefore: from, NotAfter: until, IPAddresses: []net.IP{net.ParseIP(loopback)},
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	if host != "" {
		leaf.DNSNames, leaf.IPAddresses = []string{host}, nil
	}

	var c Certificates
	der, err := x509.CreateCertificate(rand.Reader, root, root, &rootKey.PublicKey, rootKey)
	c.CA = write("ca.pem", "CERTIFICATE", der, err)
	root, err = x509.ParseCertificate(der)
	check(err)
	der, err = x509.CreateCertificate(rand.Reader, leaf, root, &key.PublicKey, rootKey)
	c.Cert = write("cert.pem", "CERTIFICATE", der, err)
	der, err = x509.MarshalPKCS8PrivateKey(key)
	c.Key = write("key.pem", "PRIVATE KEY", der, err)

	pair, err := tls.LoadX509KeyPair(c.Cert, c.Key)
	check(err)
	roots := x509.NewCertPool()
	roots.AddCert(root)
	c.Config = &tls.Config{
		MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{pair}, ServerName: host,
		RootCAs: roots, ClientCAs: roots, ClientAuth: tls.RequireAndVerifyClientCert,
	}
	return &c
}
